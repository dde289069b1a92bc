import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import { importPackages } from '../../src/commands/import/import.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { parseBuildNumber } from '../../src/versions/first-build-number.js';
import { tempFolder } from '../support/files/folders.js';
import { packageBytes } from '../support/files/tarballs.js';
import { versionedWorkspace } from '../support/rig.js';
import { listenOnLoopback, startRegistry } from '../support/services/registry.js';

const registry = await startRegistry();
const real = (version) => ({ url: registry.url, tokenEnv: 'FEED_TOKEN', version });
const config = {
  version: '2.0.0',
  feeds: { internal: real('{version}-b{build:04}'), qe: real('{version}-qe.{build}') },
};

test.each([
  ['{version}-b{build:04}', '2.0.0-b0129', 129],
  ['{version}-b{build:04}', '2.0.0-rc.1.b0007', 7],
  ['{version}-b{build:04}', '2.0.0-beta-b0008', 8],
  ['{version}-rc.{seq}.{build}', '2.0.0-rc.3.41', 41],
  ['0.0.{build}', '0.0.12', 12],
  ['{version}-b{build:04}', '2.0.0-db001', undefined],
  ['{version}-b{build:04}', '2.0.0', undefined],
])('the template %s reads %s as build %s', (template, label, number) => {
  expect(parseBuildNumber(template, label)).toBe(number);
});

test.each([undefined, { mode: 'independent' }])(
  'a new store goes on from the highest build of any package on either feed, with versions: %j',
  async (versions) => {
    const { pipeline, seed, change } = await versionedWorkspace(
      registry,
      versions,
      { a: '2.0.0', b: '2.0.0' },
      { config },
    );
    await seed('a', '2.0.0-b0007');
    await seed('b', '1.9.0-qe.12');
    await seed('b', '2.0.0-db500');
    expect((await scrape(pipeline)).build).toBe('2.0.0-13');

    // From now on the store knows best.
    await seed('a', '2.0.0-b0040');
    change('fix: more', 'a');
    expect((await scrape(pipeline)).build).toBe('2.0.0-14');
  },
);

test('an import goes on too, and a higher startBuild or a given number stands', async () => {
  const { scope, repo, open, seed } = await versionedWorkspace(registry, undefined, { a: '2.0.0' }, { config });
  await seed('a', '2.0.0-b0007');
  const folder = tempFolder({ 'a.tgz': packageBytes({ name: `${scope}/a`, version: '2.0.0' }, { 'index.js': '' }) });
  expect((await importPackages(await open(), { files: [`${folder}/a.tgz`] })).build).toBe('2.0.0-8');
  expect((await scrape(await open({ source: { repo, startBuild: 100 } }))).build).toBe('2.0.0-100');
  expect((await scrape(await open(), { number: 3 })).build).toBe('2.0.0-3');
});

test('a feed that refuses stops no scrape, and only the first one asks it', async () => {
  let requests = 0;
  const url = await listenOnLoopback(
    createServer((_request, response) => {
      requests++;
      response.writeHead(403).end();
    }),
  );
  const refusing = { version: '2.0.0', feeds: { internal: { url, tokenEnv: 'FEED_TOKEN' } } };
  const { pipeline } = await versionedWorkspace(registry, undefined, { a: '2.0.0' }, { config: refusing });
  expect([(await scrape(pipeline)).build, requests]).toEqual(['2.0.0-1', 1]);
  await scrape(pipeline);
  expect([(await scrape(pipeline, { force: true })).build, requests]).toEqual(['2.0.0-2', 1]);
});
