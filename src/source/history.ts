import { ShiplaneError } from '../errors.js';
import { byPath } from '../manifest/project.js';
import { mapParallel } from '../parallel.js';
import { oneLine } from '../text.js';
import type { Commit, ProjectChange } from './changes.js';
import { ifRefused } from './git.js';
import { Mirror, withMirror } from './mirror.js';
import type { PinnedProject } from './pins.js';
import { asOrigin } from './read-source.js';
import type { Remotes } from './remotes.js';

const MOST_COMMITS = 1000;
const AT_ONCE = 8;

type History = Pick<ProjectChange, 'status' | 'commits' | 'dropped' | 'note'>;

/** How the projects of two builds differ. A history that cannot be read is noted, and fails nothing. */
export async function compareProjects(
  remotes: Remotes,
  before: readonly PinnedProject[],
  after: readonly PinnedProject[],
): Promise<ProjectChange[]> {
  const identity = ({ name, path }: PinnedProject): string =>
    path === '.' && after.length === 1 ? path : `${path}\0${name}`;
  const earlier = new Map(before.map((project) => [identity(project), project]));
  const later = new Set(after.map(identity));
  const about = ({ name, path, url, groups }: PinnedProject) => ({ name, path, url, groups, commits: [], dropped: [] });

  const removed = before
    .filter((project) => !later.has(identity(project)))
    .map((project): ProjectChange => ({ ...about(project), status: 'removed', from: project.commit }));
  const differing = after.filter((project) => {
    const old = earlier.get(identity(project));
    return !old || old.commit !== project.commit;
  });
  const others = await mapParallel(differing, AT_ONCE, async (project): Promise<ProjectChange> => {
    const [from, to] = [earlier.get(identity(project))?.commit, project.commit];
    if (!from || !to) return { ...about(project), status: from ? 'rewound' : 'added', from, to };
    return { ...about(project), from, to, ...(await readHistory(remotes, project, from, to)) };
  });
  return [...removed, ...others].sort(byPath);
}

async function readHistory(remotes: Remotes, project: PinnedProject, from: string, to: string): Promise<History> {
  // Most often both commits are there already, and reading takes no lock.
  const cached = new Mirror(remotes, asOrigin(project), to);
  const known = await between(cached, from, to).catch(ifRefused);
  if (known && (known.status === 'advanced' || !cached.shallow)) return known;
  try {
    return await withMirror(remotes, asOrigin(project), to, async (mirror) => {
      if (!(await mirror.obtain({ id: to, ref: project.ref ?? project.upstream })))
        return unread('the later commit is gone');
      return mirror.shallow ? shallowHistory(mirror, from, to) : fullHistory(mirror, from, to);
    });
  } catch (error) {
    remotes.invocation.signal.throwIfAborted();
    if (!(error instanceof ShiplaneError)) throw error;
    return unread(remotes.invocation.secrets.mask(error.message));
  }
}

function unread(note: string): History {
  return { status: 'moved', commits: [], dropped: [], note };
}

async function fullHistory(mirror: Mirror, from: string, to: string): Promise<History> {
  const both = await between(mirror, from, to).catch(ifRefused);
  if (both) return both;
  if (await mirror.obtain({ id: from })) return between(mirror, from, to);
  // The whole history of `to` is here, and `from` is not in it.
  return { ...unread('the earlier commit is gone from the repository'), status: 'rewound' };
}

/** Past the edge of a shallow clone, a commit that is missing says nothing of whether it was dropped. */
async function shallowHistory(mirror: Mirror, from: string, to: string): Promise<History> {
  const near = await between(mirror, from, to).catch(ifRefused);
  if (near?.status === 'advanced') return near;
  await mirror.fetch(mirror.locations[0] ?? '', [to], [`--depth=${MOST_COMMITS + 1}`]).catch(ifRefused);
  if (!mirror.shallow) return fullHistory(mirror, from, to);
  const deeper = await between(mirror, from, to).catch(ifRefused);
  if (deeper?.status === 'advanced') return deeper;
  return { ...unread('the clone is shallow, so commits may be missing'), ...(await log(mirror, [to, '-1'])) };
}

async function between(mirror: Mirror, from: string, to: string): Promise<History> {
  let { commits, dropped } = await log(mirror, ['--left-right', `${from}...${to}`]);
  if (commits.length + dropped.length > MOST_COMMITS) {
    // A list that was cut may hide one side altogether.
    ({ commits } = await log(mirror, [`${from}..${to}`]));
    ({ commits: dropped } = await log(mirror, [`${to}..${from}`]));
  }
  const cut = Math.max(commits.length, dropped.length) > MOST_COMMITS;
  return {
    status: dropped.length > 0 ? 'rewound' : 'advanced',
    commits: commits.slice(0, MOST_COMMITS),
    dropped: dropped.slice(0, MOST_COMMITS),
    note: cut ? `only the newest ${MOST_COMMITS} commits are listed` : undefined,
  };
}

/** The commits of a range. Those on the left of `a...b` are the dropped ones. */
async function log(mirror: Mirror, range: string[]): Promise<Pick<History, 'commits' | 'dropped'>> {
  const format = ['-z', '--format=%m%n%H%n%cI%n%an%n%s', '--encoding=UTF-8', `--max-count=${MOST_COMMITS + 1}`];
  const [commits, dropped]: [Commit[], Commit[]] = [[], []];
  for (const record of (await mirror.run(['log', ...format, ...range, '--'])).split('\0').filter(Boolean)) {
    const [side, commit = '', date = '', author = '', subject = ''] = record.split('\n');
    const entry = { commit, author: oneLine(author).slice(0, 200), date, subject: oneLine(subject).slice(0, 500) };
    (side === '<' ? dropped : commits).push(entry);
  }
  return { commits, dropped };
}
