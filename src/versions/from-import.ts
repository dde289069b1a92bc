import { realpath } from 'node:fs/promises';
import { posix } from 'node:path';
import { raisesVersions } from '../config/bump.js';
import type { VersionSettings } from '../config/sections/versions.js';
import { hasCode } from '../core/errors.js';
import { toPackageJson } from '../project/package-json.js';
import { openHistory, type ProjectHistory } from '../source/changes/project-history.js';
import { findInCheckout } from '../source/git/checkout.js';
import { Remotes } from '../source/git/remotes.js';
import { readSource } from '../source/read-source.js';
import { type ChosenVersions, chooseVersions } from './choose.js';
import type { VersionContext } from './known-releases.js';
import { readSourcePackages } from './source-packages.js';

interface ImportInput {
  packages: readonly { name: string; packageJson: object; editions: string[] }[];
  settings: VersionSettings;
  productVersion?: string;
  /** The folder that the packages were made from. */
  source?: string;
}

/** Chooses the versions of packages that were made elsewhere. Only a `source` in a git clone can raise them. */
export async function chooseImportedVersions(context: VersionContext, input: ImportInput): Promise<ChosenVersions> {
  const { config, emit } = context;
  const clone = input.source === undefined ? undefined : await openClone(context, input.source);
  if (!clone && raisesVersions(input.settings)) {
    const message = `The packages keep their versions: \`bump: ${input.settings.bump}\` needs --source with a git clone`;
    emit({ type: 'warning', message });
  }
  const editions = config.editions.map((edition) => ({
    ...edition,
    cwd: posix.join(clone?.subfolder ?? '.', edition.cwd),
  }));
  const found = await readSourcePackages({ editions: clone ? editions : [] }, clone?.top ?? config.folder, []);
  const packages = input.packages.map(({ name, packageJson, editions }) => {
    const {
      project = '.',
      folder = '.',
      workspace,
      ignoresChange,
    } = found.packages.find((pkg) => pkg.name === name) ?? {};
    return { name, project, folder, workspace, ignoresChange, editions, packageJson: toPackageJson(packageJson) };
  });
  const chosen = await chooseVersions(context, {
    ...found,
    packages,
    productVersion: input.productVersion,
    settings: clone ? input.settings : { ...input.settings, bump: 'none' },
    histories: new Map(clone ? [['.', clone.history]] : []),
  });
  return { ...chosen, versions: { ...chosen.versions, commit: clone?.history.head } };
}

async function openClone(
  context: VersionContext,
  folder: string,
): Promise<{ top: string; subfolder: string; history: ProjectHistory } | undefined> {
  const { source } = context.config;
  const remotes = new Remotes(context, source.timeout);
  try {
    const own = { source: { ...source, repo: undefined, manifest: undefined }, folder: await realpath(folder) };
    const {
      checkout,
      projects: [project],
    } = await readSource(remotes, own, undefined, 'HEAD');
    const head = checkout && (await findInCheckout(context, checkout.top, ['HEAD']));
    return checkout && project && { ...checkout, history: await openHistory(remotes, { ...project, ...head }) };
  } catch (error) {
    if (hasCode(error, 'no-source', 'no-commits', 'no-git')) return undefined;
    throw error;
  }
}
