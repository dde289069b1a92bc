import { relative, resolve } from 'node:path';
import { asObject, type JsonObject } from '../../packages/json-text.js';
import { listDependencies } from '../../packages/package-json.js';
import { isExactRange, isFolderLink } from '../../packages/sibling-ranges.js';
import type { SourcePackage } from '../package-json.js';
import { asString, asStrings, readJsonSettings } from '../settings-files.js';
import type { ReleaseTool } from './tool.js';

const CONFIG_FILE = 'lerna.json';

export const lerna: ReleaseTool = {
  name: 'lerna',
  settingsFiles: /\/lerna\.json$/,

  async readConventions(root) {
    const config = await readJsonSettings(root, CONFIG_FILE);
    // A package.json may have settings of its own, and lerna.json may lie above `root`.
    const findPublishDirectory = (pkg: SourcePackage): string | undefined =>
      config || pkg.packageJson.lerna ? findContents(root, config, pkg) : undefined;
    if (!config) return { findPublishDirectory };
    const { packages, useWorkspaces } = config;
    const { ignoreChanges } = getVersionCommandSettings(config);
    return {
      ...(Array.isArray(packages) && useWorkspaces !== true && { packageGlobs: packages.map(String) }),
      fallbackPackageGlobs: ['packages/*'],
      skipsRoot: true,
      rootBuildsStandalone: true,
      packsMembersAlone: true,
      runsPackScriptsInSource: true,
      copiesRootLicence: true,
      // A glob with no slash matches in every folder.
      listIgnoredChanges: () => asStrings(ignoreChanges).map((glob) => (glob.includes('/') ? glob : `**/${glob}`)),
      findPublishDirectory,
    };
  },

  async detect({ root }, packages) {
    const settings = getVersionCommandSettings((await readJsonSettings(root.folder, CONFIG_FILE)) ?? {});
    if (typeof settings.version !== 'string') return undefined;
    const names = new Set(packages.map(({ packageJson }) => packageJson.name));
    const specifiers = packages
      .flatMap(({ packageJson }) => listDependencies(packageJson))
      .flatMap(({ field, name, specifier }) => (field !== 'devDependencies' && names.has(name) ? specifier : []));
    // Only folder links need `ranges: exact`, and it would also pin the ranges that lerna left open, such as a peer's.
    const pinsLinks = settings.exact === true && specifiers.some(isFolderLink);
    const ranges = pinsLinks && specifiers.every(isExactRange) ? 'exact' : 'keep';
    const unmatched = pinsLinks && ranges === 'keep' ? ['exact'] : [];
    if (settings.version === 'independent') {
      const separator = asString(settings.tagVersionSeparator);
      const tag = separator && `{name}${separator}{version}`;
      return { mode: 'independent', bump: 'commits', ranges, unmatched, tag, defaultTag: '{name}@{version}' };
    }
    const prefix = asString(settings.tagVersionPrefix);
    const tag = prefix === undefined ? undefined : `${prefix}{version}`;
    return { mode: 'fixed', bump: 'commits', ranges, unmatched, tag, defaultTag: 'v{version}' };
  },
};

/** They may be at the top of lerna.json, or under either command. */
function getVersionCommandSettings(config: JsonObject): JsonObject {
  const { version, publish } = asObject(config.command);
  return { ...config, ...asObject(publish), ...asObject(version) };
}

/** The folder that lerna publishes in place of a package. Lerna expands placeholders in `publishConfig` too. */
function findContents(root: string, config: unknown, { folder, packageJson }: SourcePackage): string | undefined {
  const settings = [packageJson.lerna, config].map(asObject).flatMap(({ command, contents }) => {
    const publish = asObject(asObject(command).publish);
    return [publish.directory, publish.contents, contents];
  });
  const path = [asObject(packageJson.publishConfig).directory, ...settings].find((value) => typeof value === 'string');
  if (path === undefined) return undefined;
  const project = path.startsWith('{workspaceRoot}') ? relative(root, folder) : '.';
  const expanded = path.replace('{workspaceRoot}', () => root).replace('{projectRoot}', () => project);
  return resolve(folder, expanded.replace('{projectName}', packageJson.name ?? ''));
}
