// The changes that count for a version, and what each of them gives.
import { oneLine } from '../../../core/text.js';
import { isStable } from '../../../packages/labels.js';
import { type Change, listStandingChanges } from '../../../source/changes/reverts.js';
import type { InputChanges, VersionDecision, VersionInputs } from '../../decision.js';
import { findInputChanges } from '../../package-inputs.js';
import type { Bump } from '../../raise.js';

const BUMPS: Bump[] = ['major', 'minor', 'patch'];

/** `versions.types` adds to these. Any other type gives a patch, and so does a commit with none. */
const DEFAULT_TYPES: [string, Bump | 'none'][] = [
  ['feat', 'minor'],
  ...['fix', 'perf', 'revert'].map((type): [string, Bump] => [type, 'patch']),
  ...['chore', 'docs', 'test', 'ci', 'build', 'style', 'refactor'].map((type): [string, 'none'] => [type, 'none']),
];

type Types = ReadonlyMap<string, Bump | 'none'>;

/** A change that counts for a version. `via` names the input, if that is not the package's own folder. */
export interface CountedChange extends Change {
  via?: string;
}

export function getTypes({ settings }: VersionInputs): Types {
  const own = Object.entries(settings.types ?? {}).map(([type, bump]) => [type.toLowerCase(), bump] as const);
  return new Map([...DEFAULT_TYPES, ...own]);
}

/** When fixed, every project's changes, and else those to the package's inputs. A first release needs only its footers. */
export async function listCountedChanges(inputs: VersionInputs, decision: VersionDecision): Promise<CountedChange[]> {
  const { last, packages, histories } = decision;
  const changes: CountedChange[][] = [];
  for (const [project, history] of histories) {
    const all = last ? (decision.commits.get(project) ?? []) : await history.searchMessages('Release-As');
    const here = packages.filter((pkg) => pkg.project === project);
    const [alone] = inputs.settings.mode === 'independent' ? here : [];
    const own: InputChanges | undefined =
      alone && (decision.changes.get(alone.name) ?? (await findInputChanges(inputs, history, alone, all)));
    const counts = (path: string): boolean =>
      (own?.isInput(path) ?? true) && (here.length === 0 || here.some((pkg) => !pkg.ignoresChange?.(path)));
    const commits = (own?.commits ?? all).filter(
      ({ files }) => files.length === 0 || files.some(({ path }) => counts(path)),
    );
    // Main, merged back into a topic, differs from it in packages for which the merge brings nothing new.
    const ids = new Set(commits.flatMap(({ commit, isMerge }) => (isMerge ? [] : commit)));
    const isNews = ({ commit }: Change): boolean =>
      !own || !last || !commit.isMerge || [...history.log.listMerged(commit)].some((id) => ids.has(id));
    const standing = listStandingChanges(history.log, commits, counts).filter(isNews);
    changes.push(
      standing.map((change) => {
        const via = own?.via.get(change.commit);
        // A version is asked for one package, and not for all that share an input with it.
        return { ...change, via, releaseAs: !via || own?.formerFolders.includes(via) ? change.releaseAs : undefined };
      }),
    );
  }
  return changes.flat();
}

function getBump(types: Types, { type = '', breaking, listed, commit }: Change): Bump | 'none' {
  if (breaking) return 'major';
  // A body has other lines of that form, such as "note: …". One that git has squashed was a commit.
  const isCommit = listed ? listed.id !== undefined : !commit.isMerge || type !== '';
  return types.get(type) ?? (isCommit ? 'patch' : 'none');
}

export type LargestBump = { bump: Bump; change: CountedChange };

/** The change that raises the version most, if any raises it. */
export function findLargestBump(
  types: Types,
  { past }: VersionDecision,
  changes: CountedChange[],
): LargestBump | undefined {
  for (const bump of BUMPS) {
    const change = changes.find((change) => getBump(types, change) === bump);
    // Before a first stable release, a prerelease has promised nothing.
    if (change) return { bump: past.some(isStable) ? bump : 'patch', change };
  }
  return undefined;
}

export function quote(text: string): string {
  return `"${text.length > 72 ? `${text.slice(0, 71)}…` : text}"`;
}

/** Enough to see, from `git log --oneline`, why a commit gives what it does. */
export function describeChange({ commit, header, breaking, listed, via }: CountedChange): string {
  const words = [
    commit.commit.slice(0, 7),
    listed && 'has',
    commit.restores && 'puts back',
    quote(header),
    listed && 'in its body',
    breaking && !/!:|^BREAKING/.test(header) && 'with a BREAKING CHANGE footer',
    via && `in ${via}`,
  ];
  return oneLine(words.filter(Boolean).join(' '));
}
