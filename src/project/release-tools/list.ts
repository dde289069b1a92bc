import { resolve } from 'node:path';
import { asObject } from '../../packages/json-text.js';
import type { SourcePackage, Workspace } from '../package-json.js';
import { asString } from '../settings-files.js';
import { changesets } from './changesets.js';
import { lerna } from './lerna.js';
import { releasePlease } from './release-please.js';
import { semanticRelease } from './semantic-release.js';
import type { ReleaseConventions, ReleaseTool, Versioning } from './tool.js';

/** The first that is detected is the project's. Lerna comes last, since many projects keep it only to run scripts. */
const RELEASE_TOOLS: readonly ReleaseTool[] = [changesets, releasePlease, semanticRelease, lerna];

/** The conventions of all the tools that a project configures. Where two set the same one, the later tool wins. */
export async function readConventions(root: string): Promise<ReleaseConventions> {
  const all = await Promise.all(RELEASE_TOOLS.map((tool) => tool.readConventions(root)));
  const merged: Partial<ReleaseConventions> = Object.assign({}, ...all);
  return {
    readPackageRoots: async () => [],
    ...merged,
    listIgnoredChanges: (folder) => all.flatMap((conventions) => conventions.listIgnoredChanges?.(folder) ?? []),
    findPublishDirectory(pkg) {
      const own = asString(asObject(pkg.packageJson.publishConfig).directory);
      return merged.findPublishDirectory?.(pkg) ?? (own === undefined ? undefined : resolve(pkg.folder, own));
    },
  };
}

/** The tool that releases a project today, with its way to version the public `packages`. */
export async function detectReleaseTool(
  workspace: Workspace,
  packages: SourcePackage[],
): Promise<(Versioning & { name: string }) | undefined> {
  for (const tool of RELEASE_TOOLS) {
    const versioning = await tool.detect(workspace, packages);
    if (versioning) return { ...versioning, name: tool.name };
  }
  return undefined;
}

export function isReleaseToolSetting(path: string): boolean {
  return RELEASE_TOOLS.some(({ settingsFiles }) => settingsFiles.test(`/${path}`));
}
