import { readdir, readFile } from 'node:fs/promises';
import { join, posix } from 'node:path';
import semver from 'semver';
import { ignoreMissing } from '../../../core/errors.js';
import { listFirst } from '../../../core/text.js';
import type { Changeset as RecordedChangeset } from '../../../ledger/build-versions.js';
import { packagesOf, resolveCatalog } from '../../../project/workspaces.js';
import {
  type Changeset,
  type ChangesetFolder,
  type FileTree,
  readChangesets,
} from '../../../source/changes/changesets.js';
import type { VersionDecision, VersionInputs } from '../../decision.js';
import { type ReleaseRecord, readReleaseRecords, type VersionContext } from '../../known-releases.js';
import type { Place } from '../../source-packages.js';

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
    for (const [name, version] of planChangesetVersions({ ...found, changesets }, visible, used, major).versions) {
      const decision = byName.get(name);
      if (!decision || declared.has(decision) || semver.lte(version, decision.next?.version ?? '0.0.0-0')) continue;
      const own = unused.filter(({ releases }) => releases.some((release) => byName.get(release.name) === decision));
      const ids = own.map(({ id }) => id);
      decision.next = { version, reason: ids.length > 0 ? `changesets: ${listFirst(ids, 3)}` : 'with its siblings' };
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

/**
 * The changesets that still count, by id. A package's last release has used those that were there at its commit, or
 * failing that, those that its builds recorded. One that names several packages may be left for only some of them.
 */
async function removeUsed(
  context: VersionContext,
  { settings, histories, isTrial, packages: all }: VersionInputs,
  decisions: VersionDecision[],
  { project, folder }: Place,
  changesets: Changeset[],
): Promise<Map<string, Changeset>> {
  const history = histories.get(project);
  const usedBy = new Map<VersionDecision, string[]>();
  let records: ReleaseRecord[] | undefined;
  for (const decision of decisions) {
    const { last, packages } = decision;
    if (!last || changesets.length === 0) continue;
    const commit = last.commits.get(project);
    const own = packages.find((pkg) => pkg.project === project);
    if (history && commit && (await history.has(commit))) {
      // A version commit removes the changesets that it used, so any that it left are still to come.
      const isVersionCommit =
        !last.build?.versions?.changesets &&
        own &&
        (await history.readVersion(commit, posix.join(own.folder, 'package.json'))) === last.version;
      const names = isVersionCommit ? [] : await history.listFolder(commit, posix.join(folder, '.changeset'));
      usedBy.set(
        decision,
        names.map((name) => posix.basename(name, '.md')),
      );
    } else if (last.build) {
      // Any earlier release may be the only record of a changeset.
      records ??= await readReleaseRecords(context, all, Infinity);
      const earlier = records.filter(
        ({ name, version, missing, build }) =>
          !missing &&
          build?.line === last.build?.line &&
          (settings.mode === 'fixed' || name === packages[0]?.name) &&
          semver.lte(version, last.version),
      );
      const recorded = earlier.flatMap(({ build }) => build?.versions?.changesets ?? []);
      usedBy.set(
        decision,
        recorded.flatMap((changeset) => (changeset.project === project ? changeset.id : [])),
      );
    } else if (history?.isShallow && !isTrial && last.version !== decision.declared) throw history.shallowError();
  }
  const remaining = new Map<string, Changeset>();
  for (const changeset of changesets) {
    const users = decisions.filter((decision) => usedBy.get(decision)?.includes(changeset.id));
    // A private package, or one that gets `none`, may never be released.
    const isDue = ({ name, type }: Changeset['releases'][number]): boolean =>
      type !== 'none' &&
      decisions.some((decision) => !users.includes(decision) && decision.packages.some((pkg) => pkg.name === name));
    const releases = users.length > 0 ? changeset.releases.filter(isDue) : changeset.releases;
    if (users.length === 0 || releases.length > 0) remaining.set(changeset.id, { ...changeset, releases });
  }
  return remaining;
}

function warnIfDeclaredTooLow(
  { emit }: VersionContext,
  { last, declared, packages }: VersionDecision,
  unused: Changeset[],
): void {
  for (const { file, releases } of last && !semver.prerelease(declared) ? unused : []) {
    for (const { name, type } of releases) {
      const wanted =
        type !== 'none' && packages.some((pkg) => pkg.name === name) && semver.inc(last?.version ?? '', type);
      if (!wanted || semver.lte(wanted, declared)) continue;
      emit({ type: 'warning', message: `${file} asks for ${name} ${wanted}, and it gets the declared ${declared}` });
    }
  }
}
