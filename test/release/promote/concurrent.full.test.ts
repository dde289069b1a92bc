import { beforeAll, describe, expect, it } from 'vitest';
import { openFeed } from '../../../src/feeds/feed.js';
import { startFaultProxy } from '../../support/fakes/fault-proxy.js';
import {
  feedPipeline,
  freshScope,
  INDEPENDENT,
  makeBuild,
  packageTree,
  shiplane,
  shiplaneOk,
} from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

describe('eight promotions at once, each in its own process', () => {
  it.each([
    ['one build', [1, 1, 1, 1, 1, 1, 1, 1], 'a registry'],
    ['eight builds', [1, 2, 3, 4, 5, 6, 7, 8], 'a registry'],
    ['three builds', [1, 2, 3, 1, 2, 3, 1, 2], 'an embedded feed'],
  ])('of %s (%j) to %s give no doubled or skipped number', async (_, numbers, where) => {
    const proxy = where === 'a registry' ? await startFaultProxy(registry.url) : undefined;
    const pipeline = await feedPipeline(proxy?.url, proxy && registry.token, { config: { leases: { wait: '15m' } } });
    const packages = packageTree(freshScope(), 3);
    const builds = [...new Set(numbers)];
    for (const _build of builds) await makeBuild(pipeline, { packages });

    const options = { cwd: pipeline.folder, env: pipeline.env };
    const runs = await Promise.all(
      numbers.map((number) => shiplaneOk(['promote', `${number}`, '--to', 'prerelease', '--json'], options)),
    );

    const expected = builds.map((number) => `2.1.0-db00${number}`);
    expect(new Set(runs.map(({ json }) => `${json.build} ${json.version}`)).size).toBe(builds.length);
    expect([...new Set(runs.map(({ json }) => json.version))].sort()).toEqual(expected);
    for (const { name } of packages) {
      const { versions, tags } = await (await openFeed(pipeline, 'prerelease')).fetchPackument(name);
      expect([[...versions.keys()], tags.get('next')]).toEqual([expected, expected.at(-1)]);
    }
    if (proxy) expect(proxy.publishes()).toHaveLength(builds.length * packages.length);
  });
});

describe('racing promotions of independent versions', () => {
  /** Four builds in a ring: each wants one version that the build before wants too, and one that the next does. */
  async function race(to, numbers) {
    const proxy = await startFaultProxy(registry.url);
    const pipeline = await feedPipeline(proxy.url, registry.token, { config: { leases: { wait: '15m' } } });
    const scope = freshScope();
    for (const index of [0, 1, 2, 3]) {
      const packages = [index, (index + 1) % 4].map((one) => ({ name: `${scope}/p${one}`, version: `${one + 1}.0.0` }));
      await makeBuild(pipeline, { packages, versions: INDEPENDENT });
    }
    const options = { cwd: pipeline.folder, env: pipeline.env };
    const runs = await Promise.all(
      numbers.map((number) => shiplane(['promote', `${number}`, '--to', to, '--json'], options)),
    );
    const released = runs.flatMap(({ code, json }) =>
      code === 0 ? json.packages.map(({ name, version }) => `${name}@${version}`) : [],
    );
    return { runs, released: new Set(released), sent: proxy.publishes().length };
  }

  it('give each version on public to one build, and every build all of its versions or none', async () => {
    const { runs, released, sent } = await race('public', [1, 2, 3, 4]);
    expect(runs.map(({ json }) => json.error?.code ?? 'released').sort()).toEqual([
      'conflict',
      'conflict',
      'released',
      'released',
    ]);
    expect([released.size, sent]).toEqual([4, 4]);
  });

  it('give no package the same {seq} twice, and one build one release', async () => {
    const { runs, released, sent } = await race('prerelease', [1, 2, 3, 4, 1, 2]);
    expect([runs.map(({ code }) => code), released.size, sent]).toEqual([Array(6).fill(0), 8, 8]);
  });
});
