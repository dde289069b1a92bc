// The decision is a pure function, so these tests start no registry.
import { describe, expect, it } from 'vitest';
import { parsePackument } from '../../../src/feeds/registry.js';
import { loadBuildState } from '../../../src/ledger/state.js';
import { decideRelease } from '../../../src/release/promote/decide.js';
import { INDEPENDENT, makeBuild, testPipeline } from '../../support/rig.js';

const URL = 'https://registry.example.com/';
const FIXED = { ...INDEPENDENT, mode: 'fixed' };

/** Decides for a build of `packages`. Each may say what it `needs`, and which versions and `tags` the feed `has` of it. */
async function decide(packages, { feed = { url: URL }, to = 'public', versions, ...request }: any = {}) {
  const pipeline = await testPipeline({ product: 'lite', feeds: { [to]: feed } });
  const built = packages.map(({ has, tags, needs, deprecated, ownTag, ...pkg }) => pkg);
  const build = await makeBuild(pipeline, { packages: built, versions, version: packages[0].version });
  return decideRelease({
    config: pipeline.config,
    state: await loadBuildState(pipeline, build),
    feed: pipeline.config.feeds.find(({ name }) => name === to)!,
    packages: packages.map(({ name, has = [], tags = {}, needs = [], deprecated, ownTag }) => {
      const listed = Object.fromEntries(has.map((version) => [version, { deprecated }]));
      return { name, needs, ownTag, packument: parsePackument({ versions: listed, 'dist-tags': tags })! };
    }),
    claimed: [],
    ...request,
  });
}

const rowsOf = ({ packages }) => packages.map(({ name, version, tag }) => `${name}@${version} ${tag}`);
const STABLE = { has: ['1.0.0'], tags: { latest: '1.0.0' } };

describe('a prerelease version', () => {
  it.each([
    ['2.0.0-beta.1', 'beta'],
    ['2.0.0-rc2', 'rc'],
    ['2.0.0-0', 'next'],
    ['2.0.0-latest.1', 'next'],
    ['2.0.0-x.1', 'next'],
  ])('%s leaves latest on the stable one, and gets %s', async (version, tag) => {
    const decision = await decide([
      { name: 'a', version, ...STABLE },
      { name: 'new', version },
    ]);
    expect(rowsOf(decision)).toEqual([`a@${version} ${tag}`, `new@${version} ${tag}`]);
    expect(decision.warnings).toEqual([expect.stringContaining('latest stays on the stable version')]);
  });

  it('takes latest if the feed writes that out, or has no stable version there', async () => {
    const pkg = { name: 'a', version: '2.0.0-beta.2' };
    expect((await decide([{ ...pkg, ...STABLE }], { feed: { url: URL, tag: 'latest' } })).tag).toBe('latest');
    expect((await decide([{ ...pkg, tags: { latest: '2.0.0-beta.1' } }])).tag).toBe('latest');
  });

  it('moves its own tag down no more than any other, and affects no independent sibling', async () => {
    const packages = [
      { name: 'a', version: '1.1.0-beta.1', tags: { latest: '1.0.0', beta: '2.0.0-beta.1' } },
      { name: 'b', version: '1.1.0', ...STABLE },
    ];
    const decision = await decide(packages, { versions: INDEPENDENT });
    expect(rowsOf(decision)).toEqual(['a@1.1.0-beta.1 beta-1.1', 'b@1.1.0 latest']);
  });
});

it("an older line's tag has a form that Gitea takes", async () => {
  const packages = [{ name: 'a', version: '2.0.5', tags: { latest: '2.1.0' } }];
  expect((await decide(packages, { feed: { url: `${URL}api/packages/acme/npm/` } })).tag).toBe('latest_2.0');
});

it('a publishConfig.tag that is not followed is named, where the version itself is released', async () => {
  const packages = [{ name: 'a', version: '2.0.0', ownTag: 'next', ...STABLE }];
  expect((await decide(packages)).warnings).toEqual([
    expect.stringMatching(/publishConfig.tag "next".*feeds.public.tag/),
  ]);
  expect((await decide(packages, { feed: { url: URL, tag: 'next' } })).warnings).toEqual([]);
  expect((await decide(packages, { to: 'qe' })).warnings).toEqual([]);
});

it('a version that somebody else withdrew shuts the gate', async () => {
  const { requirements } = await decide([{ name: 'a', version: '1.0.0', ...STABLE, deprecated: 'Loses data' }]);
  expect(requirements).toMatchObject([{ name: 'rollback', detail: 'a@1.0.0 is deprecated on public: Loses data' }]);
});

describe.each([FIXED, INDEPENDENT])('a package that is not raised, with $mode versions,', (versions) => {
  const old = (hasCommits) => [{ name: 'a', version: '1.0.0', raised: false, hasCommits }];

  it('is left out of a rehearsal, as the real feed would leave it', async () => {
    const { packages, unchanged } = await decide(old(true), { versions, feed: {} });
    expect([packages, unchanged]).toEqual([[], [{ name: 'a', version: '1.0.0' }]]);
  });

  it('goes to a feed that lacks it only while its code is the same', async () => {
    expect(await decide(old(false), { versions })).toMatchObject({ packages: [{ name: 'a' }], requirements: [] });
    expect((await decide(old(true), { versions })).requirements).toMatchObject([{ name: 'bump', met: false }]);
  });
});

describe('--package', () => {
  const packages = [
    { name: 'app', version: '2.0.0', needs: ['util'] },
    { name: 'util', version: '1.0.0', raised: false, needs: ['core'], ...STABLE },
    { name: 'core', version: '1.1.0' },
    { name: 'cli', version: '0.2.0', needs: ['app'] },
  ];
  const select = (...names) => decide(packages, { versions: INDEPENDENT, names });

  it('takes the raised siblings that it needs, and leaves the others out', async () => {
    expect(await select('app')).toMatchObject({ selected: ['app', 'core'], leftOut: [{ name: 'cli' }] });
    expect((await select('core')).selected).toEqual(['core']);
  });

  it('refuses a name that is misspelt, or not raised', async () => {
    await expect(select('cor')).rejects.toMatchObject({ exitCode: 2, hint: 'Did you mean "core"?' });
    await expect(select('util')).rejects.toMatchObject({ exitCode: 2, message: expect.stringContaining('not raised') });
  });
});
