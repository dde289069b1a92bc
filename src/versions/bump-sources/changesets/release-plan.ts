import { posix } from 'node:path';
import assembleReleasePlan from '@changesets/assemble-release-plan';
import { parse as parseConfig } from '@changesets/config';
import semver from 'semver';
import { badInput, messageOf, ShiplaneError } from '../../../core/errors.js';
import { didYouMean, oneLine } from '../../../core/text.js';
import { asObject } from '../../../packages/json-text.js';
import type { PackageJson } from '../../../project/package-json.js';
import type { Changeset, ChangesetFolder } from '../../../source/changes/changesets.js';

/** A member of the workspace, private and ignored ones too. */
export interface ChangesetPackage {
  /** Counted from the same place as the changeset folder's `root`. */
  folder: string;
  /** As the source has it. */
  packageJson: PackageJson;
  /** The version to raise from. Default: the one in package.json. */
  version?: string;
}

export interface ChangesetPlan {
  /** The new version of each package that is raised. */
  versions: Map<string, string>;
  /** The changesets that no release had used. */
  changesets: Changeset[];
}

type Workspace = Parameters<typeof parseConfig>[1];
type Settings = ReturnType<typeof parseConfig>;

/** What `changeset version` would give, had it been run and committed for each of the earlier releases. */
export function planChangesetVersions(
  { root, changesets, config, preState }: ChangesetFolder,
  packages: readonly ChangesetPackage[],
  usedIds: Iterable<string> = [],
  changesetsMajor = 2,
): ChangesetPlan {
  const workspace = toWorkspace(root, changesetsMajor < 3 ? packages : packages.map(movePeersToDependencies));
  const members = new Map(workspace.packages.map(({ packageJson }) => [packageJson.name, packageJson]));
  const used = new Set([...usedIds, ...(preState?.changesets ?? [])]);
  const unused = changesets.filter(({ id }) => !used.has(id));
  // The release that ends pre mode takes in the changesets of its prereleases again.
  const endsPreMode = preState?.mode === 'exit' && [...members.values()].some((pkg) => semver.prerelease(pkg.version));
  const counted = changesets.filter(({ id }) => !used.has(id) || (endsPreMode && preState.changesets.includes(id)));
  try {
    const settings = parseConfig(selectVersionSettings(config), workspace);
    for (const changeset of counted) checkPackageNames(changeset, members, settings);
    const state = preState && { ...preState, changesets: [], initialVersions: {} };
    const raised = assembleReleasePlan(counted, workspace, settings, state).releases.filter(
      ({ name, type }) => type !== 'none' && !isSkipped(members.get(name), settings),
    );
    return { versions: new Map(raised.map(({ name, newVersion }) => [name, newVersion])), changesets: unused };
  } catch (error) {
    if (error instanceof ShiplaneError) throw error;
    const message = `${posix.join(root, '.changeset/config.json')} does not fit the workspace: ${oneLine(messageOf(error))}`;
    throw badInput('bad-changeset', message, 'Correct it, and commit. `changeset status` checks it too.');
  }
}

/** The other settings are about changelogs, commits and publishing. A fault in one of them is no reason to stop. */
function selectVersionSettings(config: ChangesetFolder['config']): Parameters<typeof parseConfig>[0] {
  const { fixed, linked, ignore, privatePackages, bumpVersionsWithWorkspaceProtocolOnly } = config;
  const experimental = '___experimentalUnsafeOptions_WILL_CHANGE_IN_PATCH';
  const { onlyUpdatePeerDependentsWhenOutOfRange, updateInternalDependents } = asObject(config[experimental]);
  const selected: object = {
    ...{ fixed, linked, ignore, privatePackages, bumpVersionsWithWorkspaceProtocolOnly },
    [experimental]: { onlyUpdatePeerDependentsWhenOutOfRange, updateInternalDependents },
  };
  return selected;
}

function isSkipped(packageJson: PackageJson | undefined, { ignore, privatePackages }: Settings): boolean {
  return (
    !packageJson?.version ||
    ignore.includes(packageJson.name ?? '') ||
    (Boolean(packageJson.private) && !privatePackages.version)
  );
}

function checkPackageNames({ file, releases }: Changeset, members: Map<string, PackageJson>, settings: Settings): void {
  const unknown = releases.find(({ name }) => !members.has(name));
  if (unknown) {
    const message = `${file}:${unknown.line}: the workspace has no package "${unknown.name}"`;
    throw badInput('bad-changeset', oneLine(message), didYouMean(unknown.name, [...members.keys()]));
  }
  const skipped = releases.filter(({ name }) => isSkipped(members.get(name), settings));
  if (!skipped[0] || skipped.length === releases.length) return;
  const message = `${file}:${skipped[0].line}: changesets ignores ${skipped[0].name}, but not the other packages here`;
  throw badInput('bad-changeset', oneLine(message), 'Give it a changeset of its own.');
}

/**
 * Changesets 2 gives a package a major release when its peer gets a minor one. Version 3 treats a peer as any other
 * dependency. Its library needs Node 22, so this gets the same result from version 2's. The peer goes into two fields,
 * in case one of them already has another range on it.
 */
function movePeersToDependencies(pkg: ChangesetPackage): ChangesetPackage {
  const { peerDependencies, dependencies, optionalDependencies } = pkg.packageJson;
  const packageJson = {
    ...pkg.packageJson,
    dependencies: { ...peerDependencies, ...dependencies },
    optionalDependencies: { ...peerDependencies, ...optionalDependencies },
    peerDependencies: {},
  };
  return { ...pkg, packageJson };
}

/** In the order in which changesets reads them: the last one that names a sibling decides whether it is a dependency. */
const FIELDS = ['dependencies', 'devDependencies', 'peerDependencies', 'optionalDependencies'] as const;

/** The workspace as the version commits of the earlier releases would have left it. */
function toWorkspace(root: string, packages: readonly ChangesetPackage[]): Workspace {
  const siblings = new Map(packages.flatMap((pkg) => (pkg.packageJson.name ? [[pkg.packageJson.name, pkg]] : [])));
  const members = [...siblings].map(([name, { folder, packageJson, version = packageJson.version }]) => {
    const ranges: Partial<Record<(typeof FIELDS)[number], Record<string, string>>> = {};
    for (const [other, sibling] of siblings) {
      const found = FIELDS.flatMap((field) => {
        const range = Object.hasOwn(packageJson[field] ?? {}, other) ? packageJson[field]?.[other] : undefined;
        const isLink = field === 'devDependencies' && /^(file|link):/.test(range ?? '');
        return range === undefined || isLink ? [] : { field, range: updateRange(range, sibling) };
      });
      // Changesets leaves such a dependency out too, but prints a complaint about it.
      if (!isWorkspaceRange(found.at(-1)?.range, sibling, root)) continue;
      for (const { field, range } of found) ranges[field] = { ...ranges[field], [other]: range };
    }
    const fields = { name, version: version ?? '', private: Boolean(packageJson.private), ...ranges };
    return { dir: posix.join('/', folder), packageJson: fields };
  });
  const top = { dir: posix.join('/', root), packageJson: { name: '', version: '' } };
  return { tool: 'yarn', root: top, packages: members };
}

/** A range that the sibling's releases have left behind, since nothing writes their versions into the source. */
function updateRange(written: string, { packageJson, version }: ChangesetPackage): string {
  const [, protocol = '', range = '', operator = ''] = /^(workspace:)?((\^|~|>=|<=|>)?.*)$/s.exec(written) ?? [];
  const isStale = version && semver.satisfies(packageJson.version ?? '', range) && !semver.satisfies(version, range);
  return isStale && !/^workspace:[*^~]$/.test(written) ? `${protocol}${operator}${version}` : written;
}

function isWorkspaceRange(range: string | undefined, sibling: ChangesetPackage, root: string): boolean {
  if (range === undefined) return false;
  const inner = range.replace(/^workspace:/, '');
  const path = posix.relative(posix.join('/', root), posix.join('/', sibling.folder));
  if (inner !== range && (/^[*^~]$/.test(inner) || posix.normalize(inner) === path)) return true;
  return semver.satisfies(sibling.version ?? sibling.packageJson.version ?? '', inner);
}
