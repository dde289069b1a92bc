// The fixes that one branch of a repository has and another lacks.

import { oneLine } from '../../core/text.js';
import type { CommitRequest, Mirror } from '../git/mirror.js';
import type { GitRemote, Remotes } from '../git/remotes.js';
import { leadsTo, withDivergedHistory } from './ancestry.js';
import { CommitLog, type LoggedCommit } from './commit-log.js';
import { parseCommit } from './commit-message.js';
import { type Change, listStandingChanges } from './reverts.js';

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

/** The commits that one branch has and the other lacks. */
interface Side {
  commits: SideCommit[];
  /** Newest first, without what was reverted. */
  changes: SideChange[];
}

type SideChange = Change & { commit: SideCommit };

interface SideCommit extends LoggedCommit {
  /** The author's address and time, which a cherry-pick keeps. */
  authored: string;
  /** Whether the other side has a commit with the same patch. */
  hasTwin: boolean;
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
  const found = await withDivergedHistory(remotes, origin, sides, async (mirror) => {
    const theirs = await readSide(mirror, sides.theirs.id, sides.ours.id, MAX_THEIRS);
    const fixes = listFixes(theirs, types);
    const ours = fixes.length > 0 ? await readSide(mirror, sides.ours.id, sides.theirs.id, MAX_OURS) : undefined;
    const isPresent = ours && matchWith(ours);
    const missing = new Map<string, BranchCommit>();
    for (const fix of fixes) {
      const { commit, files } = fix.commit;
      if (missing.has(commit) || isPresent?.(fix)) continue;
      // What it was picked from is on neither side once the branches have been merged.
      const [source] = listSources(fix.commit).filter((id) => !ours?.commits.some((own) => own.commit === id));
      if (source && (await leadsTo(mirror, source, sides.ours.id))) continue;
      missing.set(commit, { commit, subject: oneLine(fix.header).slice(0, 500), files: files.map(({ path }) => path) });
    }
    return { fixes: [...missing.values()].reverse(), isTruncated: theirs.commits.length === MAX_THEIRS };
  });
  return found ?? { fixes: [], isTruncated: false };
}

async function readSide(mirror: Mirror, head: string, other: string, limit: number): Promise<Side> {
  const range = ['--left-only', '--cherry-mark', '--topo-order', `--max-count=${limit}`, `${head}...${other}`];
  const listing = await mirror.run(['log', '--format=%H %m %ae %at', ...range, '--']);
  const rows = new Map(
    [...listing.matchAll(/^(\w+) (.) (.*)$/gm)].map(([, id = '', mark, authored = '']) => [
      id,
      { authored, hasTwin: mark === '=' },
    ]),
  );
  const log = CommitLog.open(mirror, head);
  const commits = (await log.read([...rows.keys()])).map((commit) => ({ ...commit, ...rows.get(commit.commit) }));
  return { commits, changes: listStandingChanges(log, commits) } as Side;
}

/** A title with no type may be a fix, unless it only sets a version, keeps the books, or heads a list of fixes. */
function listFixes({ changes }: Side, types: Record<string, string>): SideChange[] {
  const isFix = ({ header, commit }: Change): boolean => {
    const { type, scope } = parseCommit(dropBranchPrefix(header));
    if (type && Object.hasOwn(types, type)) return types[type] === 'patch' && scope !== 'release';
    if (type) return !OTHER_TYPES.includes(type);
    const isBookkeeping = commit.files.every(({ path }) => BOOKKEEPING_FILE.test(path));
    return !isBookkeeping && header.replace(VERSION_WORDS, '') !== '';
  };
  const fixes = changes.filter((change) => !change.commit.isMerge && isFix(change));
  const squashes = new Set(fixes.flatMap(({ listed, commit }) => (listed ? commit : [])));
  return fixes.filter(({ type, listed, commit }) => type || listed || !squashes.has(commit));
}

/** Tells whether `ours` has a fix of the other side, and has not reverted it. */
function matchWith(ours: Side): (fix: SideChange) => boolean {
  const standing = new Set(ours.changes.map(({ commit }) => commit));
  const identities = new Set([...standing].flatMap(listIdentities));
  const headers = new Set(ours.changes.map(({ header }) => header));
  const squashed = new Set(ours.changes.flatMap(listSquashed));
  // Git does not say which commit is the twin, but it has the same files.
  const listPaths = ({ files }: LoggedCommit): string => files.map(({ path }) => path).join('\0');
  const revertedTwins = new Set(
    ours.commits.filter((commit) => commit.hasTwin && !standing.has(commit)).map(listPaths),
  );
  return ({ commit, header, listed }) =>
    (commit.hasTwin && !revertedTwins.has(listPaths(commit))) ||
    listIdentities(commit).some((id) => identities.has(id)) ||
    (listed ? headers : squashed).has(header);
}

/** Backport tools put the branch first: `[2.0] fix: …`. */
function dropBranchPrefix(message: string): string {
  return message.replace(/^\[[^\]\n]*\]:? */, '');
}

/**
 * What a commit shares with its copy on another branch, even if a conflict has changed the patch: the id in a trailer
 * such as `cherry picked from commit`, the title with its pull request's number, or the subject with its author and time.
 */
function listIdentities({ commit, authored, message }: SideCommit): string[] {
  const title = dropBranchPrefix(oneLine(message.split('\n', 1)[0] ?? ''));
  return [commit, ...listSources({ message }), /^.*?\(#\d+\)/.exec(title)?.[0] ?? `${authored} ${title}`];
}

/** The commits that a message says it is a copy of. */
function listSources({ message }: { message: string }): string[] {
  return message.match(/(?<=(cherry.picked from|backport\w* (of|from)) commit |^commit )[0-9a-f]{40,64}/gim) ?? [];
}

/** What a change adds to the subjects that a host lists in a squash. Those with a type are changes of their own. */
function listSquashed({ listed, header, commit }: Change): string[] {
  if (listed) return [header];
  return commit.message.match(/(?<=^\* ).+/gm)?.filter((subject) => !parseCommit(subject).type) ?? [];
}
