import { appendFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { logs } from '../../src/commands/logs.js';
import { reportedProduct, shiplane } from '../support/rig.js';

const LONG = `${'0123456789abcde\n'.repeat(200_000)}the end\n`;
let pipeline;
beforeAll(async () => {
  const made = await reportedProduct();
  pipeline = made.pipeline;
  await made.record('unit/node/source', { outcome: 'failed' });
  await made.record('unit/node22/source', { log: LONG });
  await made.record('functional/node/replication', {
    services: { db: 'db\n', 'test-server-1': 'one\n', 'test-server-2': 'two\n' },
  });
});

const listed = async (options) => (await logs(pipeline, 1, options)).logs.map(({ step, service }) => service ?? step);

describe('logs', () => {
  it.each([
    [{ step: 'unit' }, ['unit/node22/source', 'unit/node/source']],
    [{ step: 'test/node/' }, ['unit/node/source']],
    [{ failed: true }, ['unit/node/source']],
    [{ step: 'functional' }, ['db', 'test-server-1', 'test-server-2', 'functional/node/replication']],
    [{ service: 'test-server' }, ['test-server-1', 'test-server-2']],
    [{ step: 'functional/node22' }, []],
  ])('picks %o', async (options, expected) => {
    expect(await listed(options)).toEqual(expected);
  });

  it.each([
    [{ step: 'functionl' }, 'Did you mean "functional"?'],
    [{ step: 'unit/node2' }, 'Did you mean "unit/node"?'],
    [{ service: 'bd' }, 'Did you mean "db"?'],
  ])('refuses %o', async (options, hint) => {
    await expect(listed(options)).rejects.toMatchObject({ exitCode: 2, hint });
  });

  it('holds only the end of a long log', async () => {
    const end = async (tail?) => (await logs(pipeline, 1, { step: 'unit/node22', tail })).logs[0];
    expect(await end()).toMatchObject({ text: LONG.slice(-(2 ** 20)), size: LONG.length, truncated: true });
    expect((await end(2))!.text).toBe('0123456789abcde\nthe end\n');
  });

  it('prints one log whole and as it is, and several under headings', async () => {
    const print = async (...args) => (await shiplane(['logs', ...args], { cwd: pipeline.folder })).stdout;
    expect((await print('1', 'unit/node22')) === LONG).toBe(true);
    expect(await print('unit', '--tail', '1')).toBe(
      '── unit/node22/source passed\nthe end\n\n── unit/node/source failed\nlog of unit/node/source\n',
    );
  });

  it('catches a log that was changed in the store', async () => {
    const { pipeline: other } = await reportedProduct();
    appendFileSync((await logs(other, 1, { step: 'scrape' })).logs[0]!.location, 'all is well');
    await expect(logs(other, 1, { step: 'scrape' })).rejects.toMatchObject({ code: 'store-damaged' });
  });
});
