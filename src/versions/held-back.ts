// The public members that a build's packages need, and that no edition packs. The tests run on their source, and users
// get their last release.
import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { HeldBackPackage } from '../ledger/build-versions.js';
import { findDeepestFolder } from '../manifest/paths.js';
import { PACKAGE_JSON } from '../packages/package-json.js';
import { listCodeFields, mayBeCode } from '../packages/release-diff.js';
import { parseLoosely, type SourcePackage } from '../project/package-json.js';
import type { VersionDecision, VersionInputs } from './decision.js';
import { type DeclaredPackage, listUsedMembers } from './source-packages.js';

export interface HeldBackMember extends DeclaredPackage {
  neededBy: string[];
}

export function listHeldBackMembers(inputs: VersionInputs): HeldBackMember[] {
  const packed = new Set(inputs.packages.map(({ name }) => name));
  const isHeldBack = ({ packageJson }: SourcePackage): boolean =>
    !packageJson.private && !packed.has(packageJson.name ?? '');
  const found = new Map<string, HeldBackMember>();
  for (const pkg of inputs.packages) {
    for (const member of listUsedMembers(inputs, pkg, isHeldBack, 'runtime')) {
      const neededBy = [...(found.get(member.name)?.neededBy ?? []), pkg.name];
      found.set(member.name, { ...member, neededBy });
    }
  }
  return [...found.values()];
}

/** What is recorded of a member: its last release, and its files that have changed since, if that is known. */
export async function describeHeldBack(member: HeldBackMember, decision: VersionDecision): Promise<HeldBackPackage> {
  const { name, neededBy, project, folder } = member;
  const { last, changes, histories } = decision;
  const [own, history, base] = [changes.get(name), histories.get(project), last?.commits.get(project)];
  if (!own || !history || !base) return { name, neededBy, last: last?.version };
  // A file is compared with itself where it was at the release, so that a move is no change.
  const folders = [folder, ...own.formerFolders];
  const released = await history.log.readFiles(folders.map((at) => `${base}:${posix.join(at, PACKAGE_JSON)}`));
  const former = folders[released.findIndex((bytes) => parseLoosely(bytes)?.name === name)] ?? folder;
  const touched = own.commits.flatMap(({ files }) => files.map(({ path }) => path));
  const files = [...new Set(touched.filter((path) => own.isInput(path) && mayBeCode(path)))].map((path) => {
    const at = findDeepestFolder(path, new Set(folders));
    const moveTo = (other: string): string => (at ? posix.join(other, posix.relative(`/${at}`, `/${path}`)) : path);
    return { old: moveTo(former), now: moveTo(folder) };
  });
  const contents = await history.log.readFiles(
    files.flatMap(({ old, now }) => [`${base}:${old}`, `${history.head}:${now}`]),
  );
  const changed = files.filter(({ now }, index) => {
    const sides = contents.slice(2 * index, 2 * index + 2);
    const [before, after] =
      posix.basename(now) === PACKAGE_JSON ? sides.map((bytes) => listCodeFields(parseLoosely(bytes) ?? {})) : sides;
    return !isDeepStrictEqual(before, after);
  });
  return {
    name,
    neededBy,
    last: last?.version,
    changed: [...new Set(changed.map(({ now }) => now))].sort().slice(0, 10),
  };
}
