import { readdir, readFile } from 'node:fs/promises';
import { join, posix } from 'node:path';
import semver from 'semver';
import { ignoreMissing } from '../../../core/errors.js';
import { listFirst } from '../../../core/text.js';
import type { Changeset as RecordedChangeset } from '../../../ledger/build-versions.js';
import { listDependencies } from '../../../packages/package-json.js';
import { packagesOf, resolveCatalog } from '../../../project/workspaces.js';
import {
  type Changeset,
  type ChangesetFolder,
  type FileTree,
  readChangesets,
} from '../../../source/changes/changesets.js';
import type { VersionDecision, VersionInputs } from '../../decision.js';
import type { VersionContext } from '../../known-releases.js';
import type { Place } from '../../source-packages.js';
import { removeUsed } from './used.js';

function toPath({ project, folder }: Place): string {
  return posix.join(project, folder);
}

/** The `.changeset` folder of each workspace, and that at the top of its project. `only` leaves the other files unread. */
async function readChangesetFolders(
  { top, workspaces, locate }: VersionInputs,
  only?: string,
): Promise<{ found: ChangesetFolder; place: Place }[]> {
  const files: FileTree = {
    list: async (folder) =>
      ((await readdir(join(top, folder)).catch(ignoreMissing)) ?? []).filter((name) => name === (only ?? name)),
    read: (path) => readFile(join(top, path)).catch(ignoreMissing),
  };
  const places = workspaces
    .map(({ root }) => locate(root.folder))
    .flatMap((place) => [place, { ...place, folder: '.' }]);
  const folders = [];
  for (const [root, place] of new Map(places.map((place) => [toPath(place), place]))) {
    const found = await readChangesets(files, root);
    if (found) folders.push({ found, place });
  }
  return folders;
}

export async function readPreTags(inputs: VersionInputs): Promise<string[]> {
  return (await readChangesetFolders(inputs, 'pre.json')).flatMap(({ found }) => found.preState?.tag ?? []);
}

/** The major version of changesets that a project depends on, or else the one that wrote its config.json. */
async function readChangesetsMajor({ workspaces, locate }: VersionInputs, found: ChangesetFolder): Promise<number> {
  const name = '@changesets/cli';
  const root = workspaces.find((workspace) => toPath(locate(workspace.root.folder)) === found.root)?.root;
  const specifier = root?.packageJson.devDependencies?.[name] ?? root?.packageJson.dependencies?.[name];
  const range = root && specifier && (await resolveCatalog(name, specifier, [root.folder]));
  const lowest = range && semver.validRange(range) && semver.minVersion(range)?.major;
  // Version 3 came with version 4 of its config package.
  return lowest || (Number(/\/config@(\d+)/.exec(String(found.config.$schema))?.[1]) >= 4 ? 3 : 2);
}

/** Raises the decisions that the unused changesets ask for, and returns those changesets. */
export async function raiseByChangesets(
  context: VersionContext,
  inputs: VersionInputs,
  decisions: VersionDecision[],
): Promise<RecordedChangeset[]> {
  const { workspaces, locate } = inputs;
  const { planChangesetVersions } = await import('./release-plan.js');
  const byName = new Map(
    decisions.flatMap((decision) => decision.packages.map(({ name }) => [name, decision] as const)),
  );
  const declared = new Set(decisions.filter(({ next }) => next));
  const members = workspaces.flatMap(packagesOf).map(({ folder, packageJson }) => {
    const decision = byName.get(packageJson.name ?? '');
    const version = decision && (decision.next?.version ?? decision.last?.version ?? decision.declared);
    return { folder: toPath(locate(folder)), packageJson, version };
  });

  const pending: RecordedChangeset[] = [];
  const folders = await readChangesetFolders(inputs);
  for (const { found, place } of folders) {
    const { root } = found;
    const remaining = await removeUsed(context, inputs, decisions, place, found.changesets);
    const used = found.changesets.map(({ id }) => id).filter((id) => !remaining.has(id));
    const unused = [...remaining.values()].filter(({ id }) => !found.preState?.changesets.includes(id));
    const named = new Set(found.changesets.flatMap(({ releases }) => releases.map(({ name }) => name)));
    const visible = members.filter(
      ({ folder, packageJson }) =>
        !posix.relative(`/${root}`, `/${folder}`).startsWith('..') || named.has(packageJson.name ?? ''),
    );
    // A declared version stands, so its changesets must not raise its dependants either.
    const isOpen = ({ name }: { name: string }): boolean => !declared.has(byName.get(name) as VersionDecision);
    const changesets = found.changesets.map((changeset) => ({
      ...changeset,
      releases: (remaining.get(changeset.id) ?? changeset).releases.filter(isOpen),
    }));
    const major = await readChangesetsMajor(inputs, found);
    const { versions } = planChangesetVersions({ ...found, changesets }, visible, used, major);
    for (const [name, version] of versions) {
      const decision = byName.get(name);
      if (!decision || declared.has(decision) || semver.lte(version, decision.next?.version ?? '0.0.0-0')) continue;
      const own = unused.filter(({ releases }) => releases.some((release) => byName.get(release.name) === decision));
      const ids = own.map(({ id }) => id);
      const reason =
        ids.length > 0 ? `changesets: ${listFirst(ids, 3)}` : explainBySibling(name, decision, versions, unused);
      decision.next = { version, reason };
    }
    for (const decision of declared) warnIfDeclaredTooLow(context, decision, unused);
    for (const { id, summary, releases } of unused)
      pending.push({
        project: place.project,
        id,
        summary,
        releases: releases.map(({ name, type }) => ({ name, type })),
      });
  }
  if (folders.length === 0)
    context.emit({ type: 'warning', message: 'versions.bump is changesets, and no .changeset folder is committed' });
  return pending;
}

/** Why changesets raises a package that no changeset names. `versions` has all that it raises. */
function explainBySibling(
  name: string,
  { packages }: VersionDecision,
  versions: ReadonlyMap<string, string>,
  unused: Changeset[],
): string {
  const needed = listDependencies(packages.find((pkg) => pkg.name === name)?.packageJson ?? {}).find(
    (dependency) => dependency.field !== 'devDependencies' && dependency.name !== name && versions.has(dependency.name),
  );
  if (needed) return `it needs ${needed.name} ${versions.get(needed.name)}`;
  const named = unused
    .flatMap(({ releases }) => releases)
    .find((other) => versions.get(other.name) === versions.get(name));
  return named ? `it shares its version with ${named.name}` : 'with its siblings';
}

function warnIfDeclaredTooLow(
  { emit }: VersionContext,
  { last, declared, packages }: VersionDecision,
  unused: Changeset[],
): void {
  for (const { file, releases } of last ? unused : []) {
    for (const { name, type } of releases) {
      const wanted =
        type !== 'none' && packages.some((pkg) => pkg.name === name) && semver.inc(last?.version ?? '', type);
      if (!wanted || semver.lte(wanted, declared.replace(/-.*/, ''))) continue;
      emit({ type: 'warning', message: `${file} asks for ${name} ${wanted}, and it gets the declared ${declared}` });
    }
  }
}
