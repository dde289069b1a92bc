import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { diff, listBuilds, logs, openPipeline, promote, verify } from '../../src/index.js';
import { S3Store } from '../../src/store/s3/s3-store.js';
import { ROOT } from '../support/files/folders.js';
import {
  CLI,
  failureOf,
  halfPromotedStore,
  outcomesOf,
  readStoreFiles,
  shiplaneOk,
  start,
  testPipeline,
} from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';
import { startS3, startS3Proxy } from '../support/services/s3.js';

const FINISH = ['promote', '4', '--to', 'internal'];
const formatIn = (files) => JSON.parse(atob(files['format.json'])).format;
/** Without what is temporary, and with each packument under its new name. */
const contentOf = (files) =>
  Object.fromEntries(
    Object.entries(files)
      .filter(([key]) => !/^format\.json$|\.tmp\//.test(key))
      .map(([key, bytes]) => [key.replace(/package\.json$/, 'packument.json'), bytes]),
  );

test('a kill at any point of the upgrade loses nothing, and the same command then finishes', async () => {
  const seen = new Set();
  // Three operations replace format.json, and eight rename the packuments.
  for (const at of [1, 2, 3, 4, 5, 8, 11]) {
    const cwd = halfPromotedStore();
    const before = readStoreFiles(cwd);
    const args = ['--import', join(ROOT, 'test/store/kill-at.mjs'), CLI, ...FINISH];
    expect((await start(process.execPath, args, { cwd, env: { KILL_AT: at } }).done).signal).toBe('SIGKILL');
    const after = readStoreFiles(cwd);
    const renamed = Object.keys(after).filter((key) => key.endsWith('packument.json')).length;
    seen.add(`format ${formatIn(after)}, ${renamed} renamed`);
    expect(contentOf(after)).toMatchObject(contentOf(before));
    // The release that wrote the store may still open it, and must find nothing new.
    if (formatIn(after) === 1) expect(contentOf(after)).toEqual(contentOf(before));

    const pipeline = await openPipeline({ cwd });
    await expect(verify(pipeline, 1)).resolves.toMatchObject({ verified: true });
    expect(outcomesOf(await promote(pipeline, 4, { to: 'internal' }))).toEqual(['already-there', 'published']);
    const finished = readStoreFiles(cwd);
    expect([formatIn(finished), Object.keys(finished).filter((key) => key.endsWith('/package.json'))]).toEqual([2, []]);
  }
  expect([...seen]).toEqual(['format 1, 0 renamed', ...[0, 1, 4, 7].map((count) => `format 2, ${count} renamed`)]);
});

test('two processes may upgrade at once, each for its own feed', async () => {
  const cwd = halfPromotedStore();
  const commands = [FINISH, ['promote', '4', '--to', 'qe', '--override', 'It is not tested yet']];
  const results = await Promise.all(commands.map((args) => shiplaneOk(args, { cwd })));
  expect(results.filter(({ output }) => output.includes('now has format 2'))).toHaveLength(1);
  const pipeline = await openPipeline({ cwd });
  const feeds = await Promise.all(
    [1, 4].map(async (build) => Object.keys((await verify(pipeline, build)).feeds).sort()),
  );
  expect(feeds).toEqual([
    ['internal', 'prerelease', 'public', 'qe'],
    ['internal', 'qe'],
  ]);
});

test('a bucket of format 1 opens with read-only credentials, and is upgraded by the first that may write', async () => {
  const [s3, registry, folder] = [await startS3(), await startRegistry(), halfPromotedStore()];
  onTestFinished(s3.stop);
  const bucket = new S3Store({ kind: 's3', ...s3.store() }, s3.env);
  for (const [key, bytes] of Object.entries(readStoreFiles(folder)))
    if (!key.startsWith('.')) await bucket.create(key, Buffer.from(bytes, 'base64'));
  const readFormat = async () => JSON.parse((await (await bucket.get('format.json'))!.body.toArray()).join('')).format;

  const denied = { status: 403, body: '<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>' };
  let fault = ({ method }): any => (['GET', 'HEAD'].includes(method) ? undefined : denied);
  const proxy = await startS3Proxy(s3.endpoint, (request) => fault(request));
  onTestFinished(proxy.stop);
  const moved = { url: registry.url, tokenEnv: 'FEED_TOKEN', formerUrls: ['embedded'] };
  const config = {
    ...parse(readFileSync(join(folder, 'shiplane.yaml'), 'utf8')),
    store: { ...s3.store(), endpoint: proxy.endpoint },
    feeds: { internal: moved, qe: moved, prerelease: moved, public: moved },
  };
  const open = () => testPipeline(config, { env: { ...s3.env, FEED_TOKEN: registry.token } });

  const reader = await open();
  expect(await listBuilds(reader)).toEqual(
    await listBuilds(await testPipeline({ ...config, store: join(folder, 'store') }, { env: reader.env })),
  );
  expect((await logs(reader, 2, { failed: true })).logs).toMatchObject([{ step: 'unit/node/source' }]);
  expect((await diff(reader, 1, 2)).projects).toMatchObject([{ commits: [{ subject: 'Break a test' }] }]);
  await promote(reader, 4, { to: 'internal', dryRun: true });
  expect(proxy.seen.filter((line) => !/^(GET|HEAD)/.test(line))).toEqual([]);
  expect(await failureOf(promote(reader, 4, { to: 'internal' }))).toMatchObject({ code: 'store-credentials' });
  expect(await readFormat()).toBe(1);

  let losses = 1;
  fault = ({ method, url }: any) =>
    method === 'PUT' && url.includes('format.json') && losses-- > 0 ? 'lose-reply' : undefined;
  const writer = await open();
  expect(await promote(writer, 4, { to: 'internal' })).toMatchObject({ version: '1.0.0-b0004' });
  await expect(verify(writer, 4)).resolves.toMatchObject({ verified: true });
  expect([await readFormat(), losses]).toEqual([2, -1]);
});
