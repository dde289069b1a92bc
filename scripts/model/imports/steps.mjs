// The kinds of step for imported builds. Each says how often it is chosen, when it can be, and what it does to a history.
import semver from 'semver';
import { feedOfVersion } from '../model.mjs';
import { NEEDS, PACKAGES } from '../packages.mjs';

const hasBuilds = ({ model }) => model.store.builds.length > 0;
const hasReleases = ({ model }) => model.store.releases.length > 0;
/** A rollback with nothing to go back to is worth trying, but not often. */
const canRollBack = (history, random) =>
  listRollbackChoices(history).length > 0 || (hasReleases(history) && random.chance(0.1));
const pickBuild = ({ model }, random) => random.pick(model.store.builds.slice(-4)).number;
const pickFeed = (random) => (random.chance(0.7) ? 'public' : 'prerelease');
const listPublished = ({ model }) =>
  PACKAGES.flatMap((name) => Object.keys(model.registry[name].versions).map((version) => [name, version]));

/** `maint` only ever gets patches of the first version, so `main` soon passes it. */
function edit(history, random, bump) {
  const line = !bump && random.chance(0.25) ? 'maint' : 'main';
  const choices = line === 'main' ? PACKAGES : PACKAGES.filter((name) => name !== 'util');
  const names = bump === 'none' ? [] : [random.pick(choices), random.pick(choices)];
  bump ??= line === 'main' ? random.pick(['patch', 'minor', 'minor', 'major']) : 'patch';
  return { line, packages: history.edit(line, names, bump) };
}

async function build(history, random, bump) {
  const { line, packages } = edit(history, random, bump);
  const number = await history.build(line, packages);
  const raised = history.model.getBuild(number).packages.filter((pkg) => pkg.raised);
  return { number, raised: raised.map(({ name }) => name) };
}

/** With `versions`, only what has not begun to go to public. Forgotten bumps and takeovers are not in the model. */
function canBuildAgain({ mode, source, model }) {
  const packages = source.list('main');
  const unreleased = packages.filter((pkg) => !model.isOnRegistry(pkg));
  if (mode === 'absent') return packages.length > 0;
  if (mode === 'fixed' && unreleased.length < packages.length) return false;
  return unreleased.length > 0 && !unreleased.some((pkg) => model.findRelease(pkg));
}

/** The withdrawn releases whose builds are not rejected. */
function listReinstatable({ model }) {
  return model.store.rollbacks.map(({ release }) => release).filter(({ build }) => !build.rejected);
}

/** The recent releases that have a lower version on their feed. */
function listRollbackChoices({ model }) {
  const hasLower = ({ feed, packages: [{ name, version }] }) =>
    Object.keys(model.registry[name].versions).some(
      (other) => feedOfVersion(other) === feed && semver.lt(other, version),
    );
  return model.store.releases.slice(-3).filter(hasLower);
}

/** The line, the feed and the packages of a recent release. */
function pickRelease(history, random) {
  const release = random.pick(listRollbackChoices(history)) ?? history.model.store.releases.at(-1);
  return { ...release, line: release.build.line };
}

export const STEPS = [
  {
    kind: 'release',
    weight: 8,
    run: async (history, random) => history.promote((await build(history, random)).number, 'public'),
  },
  {
    kind: 'release a beta',
    weight: 2,
    run: async (history, random) => history.promote((await build(history, random, 'beta')).number, 'public'),
  },
  {
    kind: 'release to prerelease',
    weight: 3,
    run: async (history, random) => history.promote((await build(history, random)).number, 'prerelease'),
  },
  {
    kind: 'release by half',
    weight: 2,
    async run(history, random) {
      const { number, raised } = await build(history, random);
      const leavesSome = (failing) => raised.some((name) => name !== failing && NEEDS[name] !== failing);
      await history.promote(number, 'public', { failing: random.pick(raised.filter(leavesSome)) });
    },
  },
  {
    kind: 'promote --package',
    weight: 2,
    when: ({ model }, random) => model.isIndependent || random.chance(0.1),
    async run(history, random) {
      const { number, raised } = await build(history, random);
      await history.promote(number, 'public', { only: random.pick(raised) });
    },
  },
  {
    kind: 'promote an earlier build',
    weight: 3,
    when: hasBuilds,
    run: (history, random) => history.promote(pickBuild(history, random), pickFeed(random)),
  },
  {
    kind: 'build a version again',
    weight: 2,
    when: canBuildAgain,
    run: async (history, random) => history.promote((await build(history, random, 'none')).number, pickFeed(random)),
  },
  {
    kind: 'promote --override after a rollback',
    weight: 2,
    when: (history) => !history.onActions && listReinstatable(history).length > 0,
    run(history, random) {
      const { build, feed } = random.pick(listReinstatable(history));
      return history.promote(build.number, feed, { override: 'mistake' });
    },
  },
  { kind: 'reject', weight: 2, when: hasBuilds, run: (history, random) => history.reject(pickBuild(history, random)) },
  {
    kind: 'rollback',
    weight: 8,
    when: canRollBack,
    run(history, random) {
      const { line, feed } = pickRelease(history, random);
      return history.rollback(line, feed);
    },
  },
  {
    kind: 'rollback, cut short and run again',
    weight: 2,
    when: canRollBack,
    run(history, random) {
      const { line, feed, packages } = pickRelease(history, random);
      return history.rollback(line, feed, { failing: random.pick(packages).name });
    },
  },
  {
    kind: 'rollback again',
    weight: 4,
    when: ({ model }) => model.store.rollbacks.length > 0,
    run(history) {
      const { build, feed } = history.model.store.rollbacks.at(-1).release;
      return history.rollback(build.line, feed);
    },
  },
  {
    kind: 'rollback --to',
    weight: 4,
    when: canRollBack,
    run(history, random) {
      const { line, feed } = pickRelease(history, random);
      const earlier = history.model.store.releases.slice(0, -1).filter((release) => release.feed === feed);
      return history.rollback(line, feed, { to: random.pick(earlier)?.build.number ?? pickBuild(history, random) });
    },
  },
  {
    kind: 'rollback --package',
    weight: 4,
    when: (history, random) => canRollBack(history, random) && (history.model.isIndependent || random.chance(0.3)),
    run(history, random) {
      const { line, feed, packages } = pickRelease(history, random);
      return history.rollback(line, feed, { only: random.pick(packages).name });
    },
  },
  {
    kind: 'publish by hand',
    weight: 2,
    run(history, random) {
      const packages = edit(history, random).packages.filter((pkg) => !history.model.isOnRegistry(pkg));
      return history.publishByHand(random.chance(0.25) ? packages.slice(0, 1) : packages, 'latest');
    },
  },
  {
    kind: 'deprecate by hand',
    weight: 1,
    when: (history) => listPublished(history).length > 0,
    run: (history, random) => history.deprecateByHand(...random.pick(listPublished(history))),
  },
  { kind: 'lose the store', weight: 1, when: hasReleases, run: (history) => history.loseStore() },
  {
    kind: 'restore',
    weight: 6,
    when: (history) => history.onActions && hasBuilds(history),
    run: (history, random) => history.restore(pickBuild(history, random)),
  },
];
