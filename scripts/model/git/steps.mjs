// The kinds of step in git. Each says how often it is chosen, when it can be, and what it does to a history.
import semver from 'semver';
import { choose } from '../choose.mjs';
import { PACKAGES } from '../packages.mjs';
import { CHECKOUTS, CI_VARIABLES } from './checkouts.mjs';
import { hasEverHad, holds } from './commits.mjs';
import { PATCH, WORDINGS } from './messages.mjs';

const MAX_RELEASE_BRANCHES = 2;

const listPublic = ({ model }) => model.store.releases.filter(({ feed }) => feed === 'public');
const listReleaseBranches = ({ authors }) => authors.branches.filter((branch) => branch !== 'main');
const pickBranch = (history, random) => (random.chance(0.35) && random.pick(listReleaseBranches(history))) || 'main';
const isReleased = (history, commit) => listPublic(history).some(({ build }) => holds(build.commit, commit));

/** A release branch seldom gets more than a patch. */
function change(history, random, branch, { line = branch, pkg = random.pick(PACKAGES) } = {}) {
  const isCareful = line !== 'main' && random.chance(0.9);
  const wordings = Object.values(WORDINGS).filter(({ bump }) => !isCareful || bump <= PATCH);
  return history.authors.change(branch, pkg, choose(wordings, random));
}

function checkOut(history, random, branch, checkouts = CHECKOUTS) {
  const checkout = choose(checkouts, random);
  const hasVariables = checkout.isDetached && checkout.namesBranch;
  history.checkOut(branch, checkout, hasVariables && random.pick(Object.keys(CI_VARIABLES)));
}

function build(history, random, branch) {
  checkOut(history, random, branch);
  return history.build();
}

const release = async (history, random, branch) => history.promote(await build(history, random, branch), 'public');

/** New commits are released, or built and left waiting, or left for a later step to build. */
async function finish(history, random, branch) {
  if (random.chance(0.5)) await release(history, random, branch);
  else if (random.chance(0.4)) await build(history, random, branch);
}

/** A step that `edit`s a branch. */
const editing = (edit) => (history, random) => {
  const branch = pickBranch(history, random);
  edit(history, random, branch);
  return finish(history, random, branch);
};

/** Writes the branch `topic`. It may start from an earlier commit, and so from before a release. */
function writeTopic(history, random, branch) {
  const tip = history.authors.tips[branch];
  history.authors.cut('topic', random.pick([tip, tip.parents[0] ?? tip]));
  for (let left = 2 + random.below(2); left > 0; left--) change(history, random, 'topic', { line: branch });
}

const squashing = (host) =>
  editing((history, random, branch) => {
    writeTopic(history, random, branch);
    history.authors.squash(branch, host);
  });

/** The releases of main that have no branch yet, by the name that it would have. */
function listCuts(history) {
  if (listReleaseBranches(history).length >= MAX_RELEASE_BRANCHES) return [];
  return listPublic(history)
    .filter(({ build }) => build.branch === 'main')
    .map(({ build: { commit, packages } }) => {
      const { major, minor } = semver.parse(packages[0].version);
      return { branch: `release/${major}.${minor}`, commit };
    })
    .filter(({ branch }) => !history.authors.tips[branch]);
}

/** Each branch, with each of its commits that `isWanted`. */
function listCommits({ authors }, isWanted) {
  return authors.branches.flatMap((branch) => {
    const tip = authors.tips[branch];
    return tip.history.filter((commit) => isWanted(commit, tip)).map((commit) => ({ branch, commit }));
  });
}

/** The fixes that a branch has, each with a branch that has never had it. */
function listPicks(history) {
  const { branches, tips } = history.authors;
  return listCommits(history, (commit, tip) => commit.isFix && canRevert(commit, tip)).flatMap(({ commit }) =>
    branches
      .filter((branch) => !commit.adds.some((added) => hasEverHad(tips[branch], added)))
      .map((branch) => ({ branch, commit })),
  );
}

/** Whether a commit changed something, and no later one has touched that. */
function canRevert(commit, tip) {
  const touched = [...commit.adds, ...commit.removes];
  const isLater = (other) => other !== commit && holds(other, commit) && other.parents.length === 1;
  const touches = ({ adds, removes }) => [...adds, ...removes].some((other) => touched.includes(other));
  return (
    touched.length > 0 &&
    commit.adds.every((added) => tip.changes.includes(added)) &&
    !commit.removes.some((removed) => tip.changes.includes(removed)) &&
    !tip.history.some((other) => isLater(other) && touches(other))
  );
}

/** A step that reverts a commit for which `isWanted` holds. */
function reverting(isWanted) {
  const list = (history) => listCommits(history, (commit, tip) => isWanted(commit, history) && canRevert(commit, tip));
  return {
    when: (history) => list(history).length > 0,
    run(history, random) {
      const { branch, commit } = random.pick(list(history));
      history.authors.revert(branch, commit);
      return finish(history, random, branch);
    },
  };
}

const isPlain = (commit) => !commit.reverts && commit.parents.length === 1;

const listUnmerged = (history) =>
  listReleaseBranches(history).filter((branch) => !holds(history.authors.tips.main, history.authors.tips[branch]));

const listWaiting = ({ model }) =>
  model.store.builds.filter((build) => !model.getRelease(build, 'public') && build.packages.some((pkg) => pkg.raised));

/** The recent releases after the first, whose checkouts named their branch. */
const listWithdrawable = (history) =>
  listPublic(history)
    .slice(1)
    .slice(-3)
    .filter(({ build }) => build.line === build.branch);

export const FIRST_STEP = { kind: 'first release', run: (history, random) => release(history, random, 'main') };

export const STEPS = [
  { kind: 'commit', weight: 5, run: editing(change) },
  {
    kind: 'cut a release branch',
    weight: 8,
    when: (history) => listPublic(history).length > 1 && listCuts(history).length > 0,
    run(history, random) {
      const { branch, commit } = random.pick(listCuts(history));
      history.authors.cut(branch, commit);
      history.authors.change(branch, random.pick(PACKAGES), WORDINGS.fix);
      return release(history, random, branch);
    },
  },
  {
    kind: 'cherry-pick',
    weight: 6,
    when: (history) => listPicks(history).length > 0,
    run(history, random) {
      const { branch, commit } = random.pick(listPicks(history));
      history.authors.cherryPick(branch, commit, random.pick([[], ['-x']]));
      return release(history, random, branch);
    },
  },
  {
    kind: 'revert before a release',
    weight: 4,
    ...reverting((commit, history) => isPlain(commit) && !isReleased(history, commit)),
  },
  {
    kind: 'revert after a release',
    weight: 2,
    ...reverting((commit, history) => isPlain(commit) && isReleased(history, commit)),
  },
  { kind: 'revert a revert', weight: 3, ...reverting(({ reverts }) => reverts && reverts.parents.length === 1) },
  { kind: 'revert a merge', weight: 2, ...reverting(({ parents, removes }) => parents.length > 1 && !removes.length) },
  { kind: "squash, with git's message", weight: 2, run: squashing('git') },
  { kind: "squash, with GitHub's message", weight: 2, run: squashing('GitHub') },
  {
    kind: 'merge a topic',
    weight: 3,
    run: editing((history, random, branch) => {
      writeTopic(history, random, branch);
      history.authors.merge(branch, 'topic', { isFeature: branch === 'main' && random.chance(0.5) });
    }),
  },
  {
    kind: 'merge a release branch into main',
    weight: 2,
    when: (history) => listUnmerged(history).length > 0,
    run(history, random) {
      history.authors.merge('main', random.pick(listUnmerged(history)));
      return finish(history, random, 'main');
    },
  },
  {
    kind: "move a package's folder",
    weight: 3,
    run: editing((history, random, branch) => {
      const pkg = random.pick(PACKAGES);
      change(history, random, branch, { pkg });
      const folders = [`packages/${pkg}`, `libs/${pkg}`, `packages/kit-${pkg}`];
      const current = history.authors.tips[branch].folders[pkg];
      history.authors.move(branch, pkg, random.pick(folders.filter((folder) => folder !== current)));
    }),
  },
  {
    kind: 'release a fix past a waiting build',
    weight: 2,
    async run(history, random) {
      const { authors } = history;
      const pkg = random.pick(PACKAGES);
      const feature = authors.change('main', pkg, WORDINGS.feat);
      const waiting = await build(history, random, 'main');
      authors.revert('main', feature);
      authors.change('main', pkg, WORDINGS.fix);
      await release(history, random, 'main');
      if (random.chance(0.6)) await history.promote(waiting, 'public');
    },
  },
  {
    kind: 'promote a waiting build',
    weight: 3,
    when: (history) => listWaiting(history).length > 0,
    run(history, random) {
      checkOut(history, random, pickBranch(history, random));
      return history.promote(random.pick(listWaiting(history)).number, 'public');
    },
  },
  {
    kind: 'reject a release',
    weight: 1,
    when: (history) => listPublic(history).length > 1,
    run: (history) => history.reject(listPublic(history).at(-1).build.number),
  },
  {
    kind: 'roll a branch back',
    weight: 3,
    when: (history) => listWithdrawable(history).length > 0,
    run(history, random) {
      const { branch } = random.pick(listWithdrawable(history)).build;
      const named = CHECKOUTS.filter(({ namesBranch }) => namesBranch);
      checkOut(history, random, branch, named);
      return history.rollback(branch, 'public');
    },
  },
];
