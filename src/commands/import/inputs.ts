import { createHash } from 'node:crypto';
import { basename, join, resolve } from 'node:path';
import { raisesVersions } from '../../config/bump.js';
import { type Config, findNamed, namesOf } from '../../config/config.js';
import { getVersionSettings, type VersionSettings } from '../../config/sections/versions.js';
import { badInput } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import type { Pipeline } from '../../engine/context.js';
import { normalizeVersion } from '../../manifest/version.js';
import { refuseBrokenPackages } from '../../packages/checks/refuse.js';
import { checkPackageSet } from '../../packages/package-set.js';
import { type Package, readPackage } from '../../packages/read.js';
import { findPrivateMembers } from '../../project/workspaces.js';
import { checkPlatformPackages } from '../../release/platform-packages.js';
import { computeDigest } from '../../store/artifacts.js';
import type { ChosenVersions } from '../../versions/choose.js';
import { chooseImportedVersions } from '../../versions/from-import.js';
import { pickHighestDeclared } from '../../versions/raise.js';

export interface ImportOptions {
  files: readonly ImportFile[];
  /** The folder that the packages were made from. Tests run in a copy of it. */
  source?: string;
  /** For a pipeline file that has no `version`. Default: the one that all the packages have. */
  version?: string;
}

/** A file on this machine, and its digest when it was checked. */
interface CheckedFile {
  file: string;
  sha256: string;
}

interface ImportedPackage extends Package, CheckedFile {
  editions: string[];
}

/** All that an import needs, checked. */
export interface ImportInputs extends Partial<ChosenVersions> {
  version: string;
  /** By name. */
  packages: ImportedPackage[];
  source?: CheckedFile;
  fingerprint: string;
  warnings: string[];
}

/** Reads and checks what the user gave, and writes nothing but the packed source, into `folder`. */
export async function readImportInputs(
  pipeline: Pipeline,
  options: ImportOptions,
  folder: string,
): Promise<ImportInputs> {
  const { config } = pipeline;
  const files = assignEditions(config, options.files);
  const stated = resolveVersionFlag(config, options.version);
  const all = await mapParallel(files, 4, async ({ file, editions }): Promise<ImportedPackage> => {
    const contents = await readPackage(file, { signal: pipeline.signal });
    return { ...contents, editions, sha256: (await computeDigest({ file })).sha256 };
  });
  const set = checkPackageSet(all, config.feeds);
  const privateMembers = await findPrivateMembers(options.source === undefined ? [] : [resolve(options.source)], all);
  await refuseBrokenPackages(set.packages, { ...pipeline, privateMembers });
  const faults = await checkPlatformPackages(pipeline, set.packages);
  const settings = getVersionSettings(config.versions);
  const declared = stated ?? findImportedVersion(set.packages, settings);
  const editionsOf = (name: string): string[] =>
    namesOf(config.editions).filter((edition) =>
      all.some((file) => file.name === name && file.editions.includes(edition)),
    );
  const packages = set.packages
    .map((pkg) => ({ ...pkg, editions: editionsOf(pkg.name) }))
    .sort((a, b) => (a.name < b.name ? -1 : 1));

  const input = settings && { packages, settings, productVersion: declared, source: options.source };
  const chosen = input && (await chooseImportedVersions(pipeline, input));
  const version = chosen?.version ?? declared ?? '';

  const source = options.source === undefined ? undefined : await packSource(pipeline, options.source, files, folder);
  const identity = [declared, source?.sha256, packages.map(({ sha256, editions }) => [sha256, editions])];
  const fingerprint = createHash('sha256').update(JSON.stringify(identity)).digest('hex');
  const warnings = [...set.warnings, ...faults, ...(await labelWarnings(pipeline, packages, version))];
  return { ...chosen, version, packages, source, fingerprint, warnings: [...new Set(warnings)] };
}

function resolveVersionFlag(config: Config, flag: string | undefined): string | undefined {
  const written = config.version === undefined ? undefined : normalizeVersion(config.version, 'the pipeline file');
  const given = flag === undefined ? undefined : normalizeVersion(flag, '--version');
  if (written === undefined || given === undefined || written === given) return written ?? given;
  const message = `--version is ${given}, and the pipeline file's version is ${written}`;
  throw badInput('bad-version', message, 'Leave out --version, or change the pipeline file.');
}

/** The one version that the packages declare. Independent ones have none. */
function findImportedVersion(packages: readonly Package[], settings: VersionSettings | undefined): string | undefined {
  if (settings?.mode === 'independent') return undefined;
  if (!raisesVersions(settings)) return requireCommonVersion(packages);
  return pickHighestDeclared(
    packages.map(({ name, version }) => normalizeVersion(version, `the package.json of ${name}`)),
  );
}

function requireCommonVersion(packages: readonly Package[]): string {
  const versions = [...new Map(packages.map(({ name, version }) => [version, `${name} is ${version}`]))];
  const [[version] = [''], ...others] = versions;
  if (others.length === 0) return normalizeVersion(version, 'package.json');
  const examples = versions.slice(0, 3).map(([, example]) => example);
  const message = `A build gives all its packages one version, and these differ: ${examples.join(', ')}`;
  throw badInput('version-needed', message, 'Choose it with --version, or with `version` in the pipeline file.');
}

/** A package that was packed as `2.1.0-ci.7` for the release 2.1.0 may have that label in its code as well. */
async function labelWarnings({ signal }: Pipeline, packages: readonly Package[], version: string): Promise<string[]> {
  const warnings: string[] = [];
  for (const { file, version: buildLabel } of packages) {
    if (buildLabel.startsWith(`${version}-`))
      warnings.push(...(await readPackage(file, { buildLabel, signal })).warnings);
  }
  return warnings;
}

async function packSource(
  { config, signal }: Pipeline,
  source: string,
  files: readonly AssignedFile[],
  folder: string,
): Promise<CheckedFile> {
  const { NON_SOURCE_NAMES, packFolder } = await import('../../source/archive/pack-folder.js');
  const file = join(folder, 'source.tar.gz');
  // With `--source .` both lie in the folder, and neither is source.
  const exclude = [
    ...files.map((input) => resolve(input.file)),
    ...(config.store.kind === 'folder' ? [config.store.path] : []),
  ];
  await packFolder(resolve(source), file, { exclude, excludeNames: NON_SOURCE_NAMES, signal });
  return { file, sha256: (await computeDigest({ file })).sha256 };
}

/** The path of a tarball that belongs to every edition, or a tarball and its editions. */
export type ImportFile = string | { file: string; editions: string[] };

interface AssignedFile {
  file: string;
  editions: string[];
}

/** Gives each file its editions. Where a feed takes only some of them, nothing is assumed. */
function assignEditions(config: Config, files: readonly ImportFile[]): AssignedFile[] {
  const all = namesOf(config.editions);
  if (files.length === 0) throw badInput('no-packages', 'There is nothing to import', 'Name at least one .tgz file.');
  const partialFeed = config.feeds.find(({ editions }) => editions && all.some((name) => !editions.includes(name)));
  const assigned = files.map((given): AssignedFile => {
    const { file, editions } = typeof given === 'string' ? { file: given, editions: [] } : given;
    if (editions.length > 0)
      return { file, editions: editions.map((name) => findNamed(config.editions, 'edition', name).name) };
    if (!partialFeed) return { file, editions: all };
    const message = `${file} names no edition, and the feed ${partialFeed.name} takes only some editions`;
    const examples = [all[0], all.join(',')].map((editions) => `${editions}=${basename(file)}`);
    throw badInput('edition-needed', message, `Put its editions before each file, as in ${examples.join(' or ')}.`);
  });
  const empty = all.find((name) => !assigned.some(({ editions }) => editions.includes(name)));
  if (empty === undefined) return assigned;
  throw badInput(
    'edition-empty',
    `No file belongs to the edition ${empty}`,
    `Add its packages, as in ${empty}=FILE.tgz.`,
  );
}
