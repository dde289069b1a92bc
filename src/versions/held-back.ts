// The public members that a build's packages need, and that no edition packs. The tests run on their source, and users
// get their last release.
import type { HeldBackPackage } from '../ledger/build-versions.js';
import { NOT_CODE } from '../packages/release-diff.js';
import type { SourcePackage } from '../project/package-json.js';
import type { VersionDecision, VersionInputs } from './decision.js';
import { type DeclaredPackage, listUsedMembers } from './source-packages.js';

const TEST_FILE = /(^|\/)(tests?|__tests__)\/|\.(test|spec)\.\w+$/;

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
export function describeHeldBack(
  { name, neededBy }: HeldBackMember,
  { last, changes }: VersionDecision,
): HeldBackPackage {
  const own = changes.get(name);
  const edits = own?.commits.flatMap(({ files, isMerge }) => (isMerge ? [] : files)) ?? [];
  const before = new Map(edits.map((file) => [file.path, file.before]));
  const after = new Map(edits.toReversed().map((file) => [file.path, file.after]));
  const isCode = (path: string): boolean => !TEST_FILE.test(path) && !NOT_CODE.test(path.replace(/.*\//, ''));
  const changed = [...after].flatMap(([path, id]) =>
    id !== before.get(path) && own?.isInput(path) && isCode(path) ? path : [],
  );
  return { name, neededBy, last: last?.version, changed: own && changed.sort().slice(0, 10) };
}
