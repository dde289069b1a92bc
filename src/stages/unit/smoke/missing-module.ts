import { fileURLToPath } from 'node:url';
import { asObject } from '../../../packages/json-text.js';
import { readPackageJson } from '../../../project/package-json.js';
import type { LoadError } from './load-entry.js';
import type { SmokeProject } from './project.js';

/** What an error says was not found, if it is about a module. */
export function findUnresolved({ code, message }: LoadError): string | undefined {
  const hasCode = /MODULE_NOT_FOUND|ERR_UNSUPPORTED_DIR_IMPORT|ERR_PACKAGE_PATH_NOT_EXPORTED/.test(code);
  // Deno gives some of these no code.
  if (!hasCode && !/^(Module not found|Could not (find package|resolve))|not a dependency/.test(message))
    return undefined;
  return /['"]([^'"]+)['"]/.exec(message)?.[1] ?? '';
}

export async function isMissingModule(error: LoadError, project: SmokeProject): Promise<boolean> {
  const specifier = findUnresolved(error);
  const [, importer] =
    /(?:from|referrer|stack:\n-) ['"]?(.*node_modules[/\\](?:@[^/\\]+[/\\])?[^/\\]+)/.exec(error.message) ?? [];
  return specifier !== undefined && mustBeInstalled(specifier, project, importer);
}

/** Whether a module should be there, and is not one that the user or another host provides. */
export async function mustBeInstalled(
  specifier: string,
  { root, parts }: SmokeProject,
  importer = root,
): Promise<boolean> {
  // Such as `bun:sqlite`, `virtual:routes` and SvelteKit's `$app/state`.
  if (/^(\$|(?!file:)[a-z][\w-]+:)/i.test(specifier)) return false;
  const name = getPackageName(specifier);
  if (parts.includes(name)) return true;
  const packageJsons = await Promise.all(
    [root, importer].map((place) => readPackageJson(toPath(place)).catch(() => undefined)),
  );
  const provided = ['peerDependencies', 'peerDependenciesMeta', 'optionalDependencies', 'engines'];
  return !packageJsons.some((packageJson) =>
    provided.some((field) => Object.hasOwn(asObject(packageJson?.[field]), name)),
  );
}

export function getPackageName(specifier: string): string {
  return /^(@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? '';
}

export function toPath(pathOrUrl: string): string {
  return pathOrUrl.startsWith('file://') ? fileURLToPath(pathOrUrl) : pathOrUrl;
}
