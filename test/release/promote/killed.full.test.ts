import { existsSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { openFeed } from '../../../src/feeds/feed.js';
import { listClaimedVersions } from '../../../src/ledger/claims.js';
import { isPublished, loadBuildState } from '../../../src/ledger/state.js';
import { promote } from '../../../src/release/promote/promote.js';
import { verify } from '../../../src/release/verify.js';
import { startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { tempFolder } from '../../support/files/folders.js';
import { packageBytes } from '../../support/files/tarballs.js';
import {
  CLI,
  feedPipeline,
  freshScope,
  INDEPENDENT,
  makeBuild,
  packageTree,
  start,
  startShiplane,
} from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const VERSION = '2.1.0-db001';
const ARGS = ['promote', '1', '--to', 'prerelease'];

/** Runs the promotion again, and checks that the release is then whole, under the first number alone. */
async function finish(pipeline, build, packages) {
  expect((await promote(pipeline, 1, { to: 'prerelease' })).version).toBe(VERSION);
  const feed = await openFeed(pipeline, 'prerelease');
  for (const { name } of packages) {
    const { versions, tags } = await feed.fetchPackument(name);
    expect([[...versions.keys()], tags.get('next')]).toEqual([[VERSION], VERSION]);
  }

  expect(await listClaimedVersions(pipeline.store, 'lite', 'prerelease')).toEqual([VERSION]);
  expect(isPublished(await loadBuildState(pipeline, build), 'prerelease')).toBe(true);
}

/** From the registry's own files, so that nothing of Shiplane's is believed. */
function isReadable({ storage }, name) {
  const document = join(storage, name, 'package.json');
  const listed = existsSync(document) && JSON.parse(readFileSync(document, 'utf8') || '{}').versions?.[VERSION];
  return Boolean(listed) && existsSync(join(storage, name, `${basename(name)}-${VERSION}.tgz`));
}

describe('a promotion of 10 packages that is killed with SIGKILL', () => {
  it.each(['before', 'after'])(
    'at each request in turn, %s the registry acts, is finished by a second run',
    async (moment) => {
      const registry = await startRegistry();
      const proxy = await startFaultProxy(registry.url);
      for (let fatal = 1; ; fatal++) {
        const pipeline = await feedPipeline(proxy.url, registry.token);
        const packages = packageTree(freshScope(), 10);
        const build = await makeBuild(pipeline, { packages });
        const early: string[] = [];
        let count = 0;
        const { child, done } = startShiplane(ARGS, { cwd: pipeline.folder, env: pipeline.env });
        proxy.fault = async ({ isPublish, name }, forward) => {
          const needs = isPublish ? Object.keys(packages.find((one) => one.name === name)?.dependencies ?? {}) : [];
          if (!needs.every((need) => isReadable(registry, need))) early.push(name);
          if (++count !== fatal) return undefined;
          if (moment === 'after') await forward();
          child.kill('SIGKILL');
          return 'stall';
        };
        const { signal, code } = await done;
        if (signal !== 'SIGKILL') {
          // Each package is looked up, sent, listed and downloaded, so that many requests at least were fatal.
          expect([code, fatal > 40]).toEqual([0, true]);
          break;
        }
        await finish(pipeline, build, packages);
        expect(early, `killed at request ${fatal}`).toEqual([]);
      }
    },
  );
});

/** Kills its process just before the FATAL-th link, rename or unlink: the only ways in which a store changes. */
const SABOTEUR = `
const files = require('node:fs/promises');
let count = 0;
for (const name of ['link', 'rename', 'unlink']) {
  const real = files[name];
  files[name] = (...args) => {
    const isDraft = args.at(-1).includes('.tmp');
    if (!isDraft && ++count === Number(process.env.FATAL)) process.kill(process.pid, 'SIGKILL');
    return real(...args);
  };
}
require('node:module').syncBuiltinESMExports();
`;

describe('a promotion to an embedded feed that is killed with SIGKILL', () => {
  it('at each write to the store or the feed in turn is finished by a second run', async () => {
    const saboteur = join(tempFolder({ 'kill.cjs': SABOTEUR }), 'kill.cjs');
    for (let fatal = 1; ; fatal++) {
      const pipeline = await feedPipeline(undefined, undefined);
      const packages = [{ name: 'a' }];
      const build = await makeBuild(pipeline, { packages });
      const options = { cwd: pipeline.folder, env: { FATAL: `${fatal}` } };
      const { signal, code } = await start(process.execPath, ['--require', saboteur, CLI, ...ARGS], options).done;
      if (signal !== 'SIGKILL') {
        expect([code, fatal > 8]).toEqual([0, true]);
        break;
      }
      await finish(pipeline, build, packages);
    }
  });
});

describe('a promotion of independent versions that is killed with SIGKILL', () => {
  it.each(['before', 'after'])(
    'at each request in turn, %s the registry acts, is finished by a second run',
    async (moment) => {
      const registry = await startRegistry();
      const proxy = await startFaultProxy(registry.url);
      for (let fatal = 1; ; fatal++) {
        const pipeline = await feedPipeline(proxy.url, registry.token);
        const [base, core, app] = ['base', 'core', 'app'].map((name) => `@k${fatal}/${name}`);
        const released = { name: base, version: '7.0.0' };
        await registry.publish(released, packageBytes(released, { 'index.js': 'module.exports = 0;\n' }));
        await makeBuild(pipeline, {
          packages: [
            { ...released, raised: false, hasCommits: true },
            { name: core, version: '1.1.0', dependencies: { [base]: '^7.0.0' } },
            { name: app, version: '0.3.0', dependencies: { [core]: '^1.0.0' } },
          ],
          versions: INDEPENDENT,
        });
        let count = 0;
        const { child, done } = startShiplane(ARGS, { cwd: pipeline.folder, env: pipeline.env });
        proxy.fault = async (_, forward) => {
          if (++count !== fatal) return undefined;
          if (moment === 'after') await forward();
          child.kill('SIGKILL');
          return 'stall';
        };
        const { signal, code } = await done;
        if (signal !== 'SIGKILL') {
          expect([code, fatal > 10]).toEqual([0, true]);
          break;
        }
        await promote(pipeline, 1, { to: 'prerelease' });
        const listed = await Promise.all(
          [base, core, app].map(async (name) => Object.keys((await registry.packument(name)).versions)),
        );
        expect(listed, `killed at request ${fatal}`).toEqual([['7.0.0'], ['1.1.0-db001'], ['0.3.0-db001']]);
        expect(Object.keys((await verify(pipeline, 1)).feeds)).toEqual(['prerelease']);
      }
    },
  );

  it('at each write to the store in turn leaves the versions whole to one of two builds', async () => {
    const registry = await startRegistry();
    const saboteur = join(tempFolder({ 'kill.cjs': SABOTEUR }), 'kill.cjs');
    const winners = new Set();
    for (let fatal = 1; ; fatal++) {
      const pipeline = await feedPipeline(registry.url, registry.token);
      const packages = [
        { name: `@w${fatal}/a`, version: '1.1.0' },
        { name: `@w${fatal}/b`, version: '0.3.0' },
      ];
      for (const _build of [1, 2]) await makeBuild(pipeline, { packages, versions: INDEPENDENT });
      const options = { cwd: pipeline.folder, env: { ...pipeline.env, FATAL: `${fatal}` } };
      const args = ['--require', saboteur, CLI, 'promote', '1', '--to', 'public'];
      if ((await start(process.execPath, args, options).done).signal !== 'SIGKILL') break;
      const outcomes: string[] = [];
      for (const number of [2, 1])
        outcomes.push(
          await promote(pipeline, number, { to: 'public' }).then(
            () => 'released',
            ({ code }) => code,
          ),
        );
      expect(outcomes.toSorted(), `killed at write ${fatal}`).toEqual(['conflict', 'released']);
      const winner = outcomes[0] === 'released' ? 2 : 1;
      expect((await verify(pipeline, winner)).feeds.public.packages).toHaveLength(2);
      winners.add(winner);
    }
    expect(winners.size).toBe(2);
  });
});
