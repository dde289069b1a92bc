import { oneLine } from '../../../core/text.js';
import { parseCommit } from '../../../source/changes/commit-message.js';
import type { HistoryCommit } from '../../../source/changes/project-history.js';
import { selectOwnCommits } from '../../commits-since.js';
import type { VersionDecision, VersionInputs } from '../../decision.js';
import { type Bump, raiseVersion } from '../../raise.js';

const BUMPS: Bump[] = ['major', 'minor', 'patch'];
const SILENT_TYPES = ['chore', 'docs', 'test', 'ci', 'build', 'style', 'refactor'];

function getCommitBump({ message, isMerge }: HistoryCommit): Bump | undefined {
  const { type, breaking } = parseCommit(message);
  // "Merge pull request #12" adds nothing to the commits that it merges.
  if (isMerge && !type) return undefined;
  if (breaking) return 'major';
  if (type === 'feat') return 'minor';
  return SILENT_TYPES.includes(type ?? '') ? undefined : 'patch';
}

/** The commit that raises the version most, if any raises it. */
function findLargestBump(commits: readonly HistoryCommit[]): { bump: Bump; commit: HistoryCommit } | undefined {
  for (const bump of BUMPS) {
    const commit = commits.find((commit) => getCommitBump(commit) === bump);
    if (commit) return { bump, commit };
  }
  return undefined;
}

/** The commits without the files that the release tool ignores. One that changed only such files is left out. */
function dropIgnoredChanges({ commits, packages }: VersionDecision): VersionDecision['commits'] {
  const kept: VersionDecision['commits'] = new Map();
  for (const [project, all] of commits) {
    const here = packages.filter((pkg) => pkg.project === project);
    const counts = (file: string): boolean => here.length === 0 || here.some((pkg) => !pkg.ignoresChange?.(file));
    const counted = all.filter(({ files }) => files.length === 0 || files.some(counts));
    kept.set(
      project,
      counted.map((commit) => ({ ...commit, files: commit.files.filter(counts) })),
    );
  }
  return kept;
}

export function raiseByCommits(inputs: VersionInputs, decision: VersionDecision): VersionDecision['next'] {
  const { last } = decision;
  const [own] = decision.packages;
  if (!last) return undefined;
  const isFixed = inputs.settings.mode === 'fixed';
  const commits = dropIgnoredChanges(decision);
  const counted = own && !isFixed ? selectOwnCommits(inputs, { commits }, own) : [...commits.values()].flat();
  const largest = findLargestBump(counted ?? []);
  if (!largest && !isFixed) return undefined;
  const subject = oneLine(largest?.commit.message.split('\n', 1)[0] ?? '').slice(0, 72);
  const reason = largest ? `${largest.commit.commit.slice(0, 7)} "${subject}"` : 'a new build is at least a patch';
  return { version: raiseVersion(last.version, largest?.bump ?? 'patch'), reason };
}
