// Which changesets a release has used. Nothing deletes their files, and a name may come again for another change.
import { posix } from 'node:path';
import semver from 'semver';
import { oneLine } from '../../../core/text.js';
import { isOnLine } from '../../../ledger/builds.js';
import { parseLoosely } from '../../../project/package-json.js';
import { type Changeset, parsePastChangeset } from '../../../source/changes/changesets.js';
import type { LoggedCommit } from '../../../source/changes/commit-log.js';
import type { ProjectHistory } from '../../../source/changes/project-history.js';
import type { VersionDecision, VersionInputs } from '../../decision.js';
import { type ReleaseRecord, readReleaseRecords, type VersionContext } from '../../known-releases.js';
import type { Place } from '../../source-packages.js';

type Content = { summary: string; releases: { name: string; type: string }[] };

/** A changeset as a release had it, under the id that it has now. If it `mayBeRenamed`, only its content can tell. */
type UsedChangeset = Content & { id: string; mayBeRenamed?: boolean };

/**
 * The changesets that still count, by id. A package's last release has used those that were there at its commit, or
 * failing that, those that its builds recorded. One that names several packages may be left for only some of them.
 */
export async function removeUsed(
  context: VersionContext,
  inputs: VersionInputs,
  decisions: VersionDecision[],
  place: Place,
  changesets: Changeset[],
): Promise<Map<string, Changeset>> {
  const usedBy = await readUsed(context, inputs, changesets.length > 0 ? decisions : [], place, changesets);
  const remaining = new Map<string, Changeset>();
  for (const changeset of changesets) {
    const users: VersionDecision[] = [];
    let editedSince: string | undefined;
    for (const [decision, used] of usedBy) {
      const namesakes = used.filter(({ id }) => id === changeset.id);
      if (namesakes.some((earlier) => isSameFor(decision, earlier, changeset))) users.push(decision);
      else if (namesakes.some(({ mayBeRenamed }) => !mayBeRenamed) && listOwnReleases(decision, changeset).length > 0)
        editedSince = decision.last?.version;
    }
    if (editedSince) {
      const message = `${changeset.file} was released in ${editedSince} and has been edited since, so it counts as a new changeset. If it was only reworded, delete it.`;
      context.emit({ type: 'warning', message: oneLine(message) });
    }
    // A private package, or one that gets `none`, may never be released.
    const isDue = ({ name, type }: Changeset['releases'][number]): boolean =>
      type !== 'none' &&
      decisions.some((decision) => !users.includes(decision) && decision.packages.some((pkg) => pkg.name === name));
    const releases = users.length > 0 ? changeset.releases.filter(isDue) : changeset.releases;
    if (users.length === 0 || releases.length > 0) remaining.set(changeset.id, { ...changeset, releases });
  }
  return remaining;
}

function listOwnReleases({ packages }: VersionDecision, { releases }: Content): string[] {
  return releases.flatMap(({ name, type }) => (packages.some((pkg) => pkg.name === name) ? `${name} ${type}` : []));
}

/** A formatter's spaces and quotes are no edit, and nor is a line for a package of another version. */
function isSameFor(decision: VersionDecision, earlier: Content, now: Content): boolean {
  const toWords = ({ summary }: Content): string => summary.replace(/[\s*_'"\\-]+/g, '');
  const released = listOwnReleases(decision, earlier);
  return (
    toWords(earlier) === toWords(now) && listOwnReleases(decision, now).every((release) => released.includes(release))
  );
}

async function readUsed(
  context: VersionContext,
  { settings, histories, isTrial, packages: all }: VersionInputs,
  decisions: VersionDecision[],
  { project, folder }: Place,
  changesets: Changeset[],
): Promise<Map<VersionDecision, UsedChangeset[]>> {
  const history = histories.get(project);
  const usedBy = new Map<VersionDecision, UsedChangeset[]>();
  const byCommit = new Map<string, UsedChangeset[]>();
  let records: ReleaseRecord[] | undefined;
  for (const decision of decisions) {
    const { last, packages } = decision;
    if (!last) continue;
    const commit = last.commits.get(project);
    if (history && commit && (await history.has(commit))) {
      // A version commit removes the changesets that it used, so any that it left are still to come.
      if (await isVersionCommit(history, decision, project, commit)) continue;
      const since = decision.commits.get(project) ?? [];
      const path = posix.join(folder, '.changeset');
      const used = byCommit.get(commit) ?? (await readAtCommit(history, commit, since, path, changesets));
      byCommit.set(commit, used);
      usedBy.set(decision, used);
    } else if (last.build) {
      // Any earlier release may be the only record of a changeset.
      records ??= await readReleaseRecords(context, all, Infinity);
      const earlier = records.filter(
        ({ name, version, missing, build }) =>
          !missing &&
          build &&
          last.build &&
          isOnLine(build, last.build) &&
          (settings.mode === 'fixed' || name === packages[0]?.name) &&
          semver.lte(version, last.version),
      );
      const recorded = earlier.flatMap(({ build }) => build?.versions?.changesets ?? []);
      usedBy.set(
        decision,
        recorded.filter((changeset) => changeset.project === project),
      );
    } else if (history?.isShallow && !isTrial && last.version !== decision.declared) throw history.shallowError();
  }
  return usedBy;
}

async function isVersionCommit(
  { log }: ProjectHistory,
  { last, packages, changes }: VersionDecision,
  project: string,
  commit: string,
): Promise<boolean> {
  const own = packages.find((pkg) => pkg.project === project);
  if (!own || last?.build?.versions?.changesets) return false;
  const folders = [own.folder, ...(changes.get(own.name)?.formerFolders ?? [])];
  const files = await log.readFiles(folders.map((folder) => `${commit}:${posix.join(folder, 'package.json')}`));
  return files.some((bytes) => parseLoosely(bytes)?.version === last?.version);
}

/** Those of `changesets` whose file was there at a commit, as they were then. `since` are the later commits. */
async function readAtCommit(
  history: ProjectHistory,
  commit: string,
  since: LoggedCommit[],
  folder: string,
  changesets: Changeset[],
): Promise<UsedChangeset[]> {
  const findBlob = async (path: string): Promise<string | undefined> =>
    (await history.listFolder(commit, posix.dirname(path))).get(posix.basename(path));
  // For each path that has been added or deleted since, the paths at `commit` that its file may have come from.
  const origins = new Map<string, string[]>();
  for (const { files, isMerge } of since.toReversed()) {
    const own = isMerge ? [] : files.filter(({ path }) => path.includes('.changeset/'));
    const deleted = own.filter(({ status }) => status === 'D').map(({ path }) => path);
    const freed = deleted.flatMap((path) => origins.get(path) ?? path);
    // A file that is renamed, or whose workspace is moved, stays used. One that is deleted frees its name.
    for (const { path, status } of own) if (status === 'A') origins.set(path, freed);
    for (const path of deleted) origins.set(path, []);
  }
  const known: { file: string; blob: string; mayBeRenamed: boolean }[] = [];
  for (const { id, file } of changesets) {
    const path = posix.join(folder, `${id}.md`);
    for (const origin of origins.get(path) ?? [path]) {
      const blob = await findBlob(origin);
      if (blob) known.push({ file, blob, mayBeRenamed: origin !== path });
    }
  }
  const contents = await history.log.readFiles(known.map(({ blob }) => blob));
  const parsed = known.map(async ({ file, mayBeRenamed }, index) => {
    const changeset = await parsePastChangeset(contents[index], file);
    return changeset ? [{ ...changeset, mayBeRenamed }] : [];
  });
  return (await Promise.all(parsed)).flat();
}
