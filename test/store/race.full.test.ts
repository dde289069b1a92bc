import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { listBuildNumbers } from '../../src/ledger/builds.js';
import { ROOT, tempFolder } from '../support/files/folders.js';
import { start, testPipeline } from '../support/rig.js';
import { startS3 } from '../support/services/s3.js';

const programs = tempFolder();
let s3;
beforeAll(async () => {
  symlinkSync(join(ROOT, 'node_modules'), join(programs, 'node_modules'), 'junction');
  await build({
    entryPoints: ['racer', 'mover'].map((name) => join(ROOT, `test/store/${name}.mjs`)),
    outdir: programs,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
  });
  s3 = await startS3();
});
afterAll(() => s3.stop());

describe.each(['folder', 'S3'])('a store in %s', (kind) => {
  const open = (prefix) =>
    testPipeline({ product: 'lite', store: kind === 'S3' ? s3.store(prefix) : 'store' }, { env: s3.env });

  test('gives 16 racing processes each number once, and a lease one at a time', async () => {
    const { store, folder, env } = await open('race');
    await store.create('counter', '0');
    const racers = Array.from({ length: 16 }, () =>
      fork(join(programs, 'racer.mjs'), { cwd: folder, env, execArgv: [] }),
    );
    const reply = (racer) =>
      Promise.race([
        once(racer, 'message'),
        once(racer, 'close').then(([code]) => Promise.reject(new Error(`exit ${code}`))),
      ]);
    await Promise.all(racers.map(reply));
    const taken = await Promise.all(racers.map((racer) => racer.send('go') && reply(racer)));

    const all = Array.from({ length: 48 }, (_, index) => 48 - index);
    expect(taken.flatMap(([numbers]) => numbers).sort((a, b) => b - a)).toEqual(all);
    expect(await listBuildNumbers(store, 'lite')).toEqual(all);
    expect(String(await (await store.get('counter'))!.body.toArray())).toBe('16');
  });

  test('moves a 300 MB file in and out in under 300 MB of memory', async () => {
    const { folder, env } = await open('large');
    for (let written = 0; written < 30; written++)
      appendFileSync(join(folder, 'source.tar.gz'), randomBytes(10_000_000));
    const { stdout, output, code } = await start(process.execPath, [join(programs, 'mover.mjs')], { cwd: folder, env })
      .done;
    expect(code, output).toBe(0);
    console.log(kind, stdout.trim());
    expect(JSON.parse(stdout)).toEqual({
      size: 300_000_000,
      peakBytes: expect.toSatisfy((bytes: number) => bytes < 300e6),
    });
  });

  test('lists more than a thousand keys', async () => {
    const { store } = await open('many');
    const names = Array.from({ length: 1050 }, (_, index) => String(index).padStart(4, '0'));
    for (let from = 0; from < names.length; from += 25) {
      await Promise.all(names.slice(from, from + 25).map((name) => store.create(`many/${name}`, name)));
    }
    expect((await store.list('many')).map(({ name }) => name)).toEqual(names);
    expect((await store.list('many', 1010)).map(({ name }) => name)).toEqual(names.slice(0, 1010));
  });
});
