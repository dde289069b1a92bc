// The fixes that one branch of a repository has and another lacks.

import { oneLine } from '../../core/text.js';
import type { CommitRequest, Mirror } from '../git/mirror.js';
import type { GitRemote, Remotes } from '../git/remotes.js';
import { withDivergedHistory } from './ancestry.js';
import { parseCommit } from './commit-message.js';

/** How many commits of each side are read. The side that is being released is often far longer. */
const MAX_THEIRS = 1000;
const MAX_OURS = 50_000;

const OTHER_TYPES = ['build', 'chore', 'ci', 'doc', 'docs', 'feat', 'refactor', 'release', 'style', 'test', 'tests'];
/** All that the subject of a version commit is made of: `v2.0.1`, `Version Packages (#7)`, `Bump version to 2.0.1`. */
const VERSION_WORDS =
  /\[[^\]]*\]|\(#\d+\)|\S+@\d\S*|\bv?\d+\.\d\S*|\b(bump(ed)?|for|packages?|prepare|publish|released?|set|the|to|update|versions?)\b|[^\p{L}\p{N}]/giu;
const BOOKKEEPING_FILE = /(^|\/)(\.changeset\/|\.github\/|(CHANGELOG|README)[^/]*$|shiplane\.ya?ml$)/i;

export interface BranchCommit {
  commit: string;
  /** Untrusted text, on one line. */
  subject: string;
  /** From the top of the repository. */
  files: string[];
}

interface LoggedCommit extends BranchCommit {
  /** The author's address and time, which a cherry-pick keeps. */
  authored: string;
  message: string;
}

/**
 * The fixes that `theirs` has and `ours` lacks, oldest first. `types` is `versions.types`. It throws if the history
 * cannot be read.
 */
export async function listMissingFixes(
  remotes: Remotes,
  origin: GitRemote,
  sides: { ours: CommitRequest; theirs: CommitRequest },
  types: Record<string, string> = {},
): Promise<{ fixes: BranchCommit[]; isTruncated: boolean }> {
  const [ours, theirs] = [sides.ours.id, sides.theirs.id];
  const found = await withDivergedHistory(remotes, origin, sides, async (mirror) => {
    const unpicked = ['--right-only', '--cherry-pick', '--no-merges', '--name-only', '--no-renames'];
    const commits = await readLog(mirror, [...unpicked, `--max-count=${MAX_THEIRS}`, `${ours}...${theirs}`]);
    const fixes = dropReverted(commits).filter((commit) => isFix(commit, types));
    const own = fixes.length > 0 ? await readLog(mirror, [`--max-count=${MAX_OURS}`, `${theirs}..${ours}`]) : [];
    const present = new Set(own.flatMap((commit) => [...listIdentities(commit), ...listSquashed(commit)]));
    const missing = fixes.filter((fix) => ![...listIdentities(fix), `* ${fix.subject}`].some((id) => present.has(id)));
    return {
      fixes: missing.reverse().map(({ commit, subject, files }) => ({ commit, subject: subject.slice(0, 500), files })),
      isTruncated: commits.length === MAX_THEIRS,
    };
  });
  return found ?? { fixes: [], isTruncated: false };
}

async function readLog(mirror: Mirror, args: string[]): Promise<LoggedCommit[]> {
  // No path is empty, so two NULs in a row can only start a commit.
  const format = ['-z', '--format=%x00%H%n%ae %at%n%B', '--encoding=UTF-8', '--topo-order'];
  const log = await mirror.run(['log', ...format, ...args, '--']);
  return `\0${log}`.split('\0\0').flatMap((record) => {
    const [header = '', ...paths] = record.split('\0');
    const [commit, authored = '', ...lines] = header.split('\n');
    const files = paths.map((path) => path.replace(/^\n/, '')).filter(Boolean);
    return commit ? { commit, authored, subject: oneLine(lines[0] ?? ''), message: lines.join('\n'), files } : [];
  });
}

/** A commit and its revert cancel. `commits` are newest first, so a revert that was itself reverted cancels nothing. */
function dropReverted(commits: LoggedCommit[]): LoggedCommit[] {
  const left = new Map(commits.map((commit) => [commit.commit, commit]));
  for (const { commit, message } of left.values())
    if (left.delete(/This reverts commit ([0-9a-f]{40,64})/.exec(message)?.[1] ?? '')) left.delete(commit);
  return [...left.values()];
}

/** A commit with no type may be a fix, unless it only sets a version or keeps the books. */
function isFix({ message, subject, files }: LoggedCommit, types: Record<string, string>): boolean {
  const { type, scope } = parseCommit(dropBranchPrefix(message));
  if (type && Object.hasOwn(types, type)) return types[type] === 'patch' && scope !== 'release';
  if (type) return !OTHER_TYPES.includes(type);
  const isBookkeeping = files.every((file) => BOOKKEEPING_FILE.test(file));
  return !isBookkeeping && subject.replace(VERSION_WORDS, '') !== '';
}

/** Backport tools put the branch first: `[2.0] fix: …`. */
function dropBranchPrefix(message: string): string {
  return message.replace(/^\[[^\]\n]*\]:? */, '');
}

/**
 * What a commit shares with its copy on another branch, even if a conflict has changed the patch: the id in a trailer
 * such as `cherry picked from commit`, the title with its pull request's number, or the subject with its author and time.
 */
function listIdentities({ commit, authored, subject, message }: LoggedCommit): string[] {
  const title = dropBranchPrefix(subject);
  const sources = message.match(/(?<=(cherry.picked from|backport\w* (of|from)) commit |^commit )[0-9a-f]{40,64}/gim);
  return [commit, ...(sources ?? []), /^.*?\(#\d+\)/.exec(title)?.[0] ?? `${authored} ${title}`];
}

/** The subjects that a host lists in the message of a squash. */
function listSquashed({ message }: LoggedCommit): string[] {
  return message.match(/^\* .+/gm)?.map(oneLine) ?? [];
}
