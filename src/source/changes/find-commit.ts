// Which builds hold a commit. Each build records the commits since the one before it. Git is asked only where that record
// has a gap: under a line's first build, in a list that was cut short, and before the builds that are read.

import type { Config } from '../../config/config.js';
import { ignoreDamaged } from '../../core/errors.js';
import type { Invocation } from '../../core/invocation.js';
import { mapParallel } from '../../core/parallel.js';
import { type Build, isOnLine, listBuildNumbers, readBuild, readLatestBuild } from '../../ledger/builds.js';
import { readFacts } from '../../ledger/ledger.js';
import { onLineOf } from '../../ledger/line-builds.js';
import type { Store } from '../../store/store.js';
import { type AncestorSearch, openAncestorSearch } from '../git/local-ancestors.js';
import { type PinnedProject, readPinnedSource } from '../pinned-source.js';
import { type ProjectChange, readChanges } from './changes.js';

/** How many of the newest builds are read, besides the newest of each line. */
const SEARCHED_BUILDS = 500;
const CONCURRENCY = 16;

type Context = Invocation & { store: Store; config: Config };

export interface FoundCommit {
  commit: string;
  /** The first build that holds it on the pipeline's line, or else on any. */
  build: Build;
  /** The lowest number of a build that holds it, on any line. */
  since: number;
  holds(build: Build): boolean;
}

/** A commit came into a line with this build, or a force push dropped it. */
interface Move {
  build: Build;
  commit: string;
  isDropped?: boolean;
}

/** Each commit whose id starts with `prefix`, in lower case, and that some build holds. */
export async function findCommits(context: Context, prefix: string): Promise<FoundCommit[]> {
  const builds = await readSearchedBuilds(context);
  const numbers = new Set(builds.map(({ number }) => number));
  const search = await openAncestorSearch(context, context.config, prefix);
  const lists = await mapParallel(builds, CONCURRENCY, (build) => {
    context.signal.throwIfAborted();
    const { previous, inherited = [] } = build;
    const followsGap = previous !== undefined && (!numbers.has(previous) || inherited.includes(previous));
    return listMoves(context, build, { prefix, search, followsGap }).catch(ignoreDamaged);
  });
  const all = lists.flatMap((list) => list ?? []).sort((a, b) => a.build.number - b.build.number);
  return [...new Set(all.map(({ commit }) => commit))].flatMap((commit): FoundCommit | [] => {
    const moves = all.filter((move) => move.commit === commit);
    const holders = moves.flatMap(({ build, isDropped }) => (isDropped ? [] : build));
    const [first] = holders;
    const holds = (build: Build): boolean => {
      const last = moves.findLast((move) => move.build.number <= build.number && isOnLine(move.build, build));
      return last !== undefined && !last.isDropped;
    };
    const own = holders.find((build) => isOnLine(build, context.config));
    return first ? { commit, build: own ?? first, since: first.number, holds } : [];
  });
}

async function readSearchedBuilds({ store, config }: Context): Promise<Build[]> {
  const read = async (numbers: number[]): Promise<Build[]> => {
    const found = await mapParallel(numbers, CONCURRENCY, (number) =>
      readBuild(store, config.product, number).catch(ignoreDamaged),
    );
    return found.flatMap((build) => build ?? []);
  };
  const numbers = await listBuildNumbers(store, config.product, SEARCHED_BUILDS);
  const recent = await read(numbers);
  const heads = recent[0]?.lines.map(([, number]) => number) ?? [];
  return [...recent, ...(await read(heads.filter((number) => !numbers.includes(number))))];
}

interface Query {
  prefix: string;
  search: AncestorSearch;
  /**
   * Whether the build before it says too little: it is too old to be read, damaged, not in a restored store, or from when
   * several branches shared one line.
   */
  followsGap: boolean;
}

async function listMoves(context: Context, build: Build, { prefix, search, followsGap }: Query): Promise<Move[]> {
  const changes = await readProjectChanges(context.store, build);
  const hasGap = ({ status, note }: ProjectChange): boolean => status === 'added' || note !== undefined;
  const isUnlisted = ({ path }: PinnedProject): boolean =>
    followsGap || !changes || changes.some((change) => change.path === path && hasGap(change));
  const pinned = followsGap || !changes || changes.some(hasGap) ? await readProjects(context.store, build) : [];
  const unlisted = pinned.filter(isUnlisted);

  const match = (ids: (string | undefined)[]): string[] => ids.flatMap((id) => (id?.startsWith(prefix) ? id : []));
  const list = (side: 'commits' | 'dropped'): string[] =>
    match((changes ?? []).flatMap((change) => change[side].map(({ commit }) => commit)));
  const tips = match([
    build.versions?.commit,
    ...unlisted.map(({ commit }) => commit),
    ...(changes ?? []).map(({ to }) => to),
  ]);
  const moves: Move[] = [
    ...list('dropped').map((commit) => ({ build, commit, isDropped: true })),
    ...[...list('commits'), ...tips].map((commit) => ({ build, commit })),
  ];
  for (const project of unlisted) {
    for (const commit of await search(project)) {
      const holds = async (earlier: Build): Promise<boolean> => {
        const same = (await readProjects(context.store, earlier)).find(({ path }) => path === project.path);
        return same !== undefined && (await search(same)).includes(commit);
      };
      moves.push({ build: followsGap ? await findFirstHolder(context, build, holds) : build, commit });
    }
  }
  return moves;
}

/** `undefined` for an import, and for a scrape that has not finished. */
async function readProjectChanges(store: Store, build: Build): Promise<ProjectChange[] | undefined> {
  const facts = await readFacts(store, build, ['scrape']);
  const source = facts.flatMap((fact) => (fact.kind === 'step' && fact.source) || []).at(-1);
  return source && (await readChanges(store, source))?.projects;
}

async function readProjects(store: Store, build: Build): Promise<PinnedProject[]> {
  return (await readPinnedSource(store, build))?.projects ?? [];
}

/** Bisects the builds of a line, up to one that holds the commit. */
async function findFirstHolder(
  { store, config }: Context,
  holder: Build,
  holds: (build: Build) => Promise<boolean>,
): Promise<Build> {
  const line = onLineOf(config, holder);
  let [low, first] = [0, holder];
  while ((first.previous ?? 0) > low) {
    const middle = Math.ceil((low + (first.previous ?? 0)) / 2);
    const build = await readLatestBuild(store, line, middle + 1).catch(ignoreDamaged);
    if (build && build.number > low && (await holds(build))) first = build;
    else low = middle;
  }
  return first;
}
