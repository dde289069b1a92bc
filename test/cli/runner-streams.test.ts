import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { escapeChunks } from '../../src/github/actions/commands.js';
import { commandsIn } from '../support/fakes/actions-runner.js';
import { tempFolder } from '../support/files/folders.js';
import { CLI, makeBuild, recordStep, shiplane, start, storeFile, testPipeline } from '../support/rig.js';

const NPM_TOKEN = 'npm_madeUpForThisTest';
const env = { GITHUB_ACTIONS: 'true', NPM_TOKEN };
const MASK = { name: 'add-mask', properties: '', message: NPM_TOKEN };

test.each([[['status']], [['status', '--json']], [['status', '7']]])(
  "the runner's commands for %j go to stderr, and stdout is as it is anywhere else",
  async (args) => {
    const cwd = tempFolder({ 'shiplane.yaml': { product: 'lite' } });
    const [inside, outside] = await Promise.all([shiplane(args, { cwd, env }), shiplane(args, { cwd })]);
    expect(inside.stdout).toBe(outside.stdout);
    expect(commandsIn(inside.stderr)).toContainEqual(MASK);
  },
);

test.each([
  'sl status > kept 2>&1',
  'sl status --json 2>&1 | cat > kept',
  'result=$(sl status 7 2>&1); echo "$result" > kept',
  'sl status 7 2> kept',
])('`%s` keeps no secret and no command', async (line) => {
  const cwd = tempFolder({ 'shiplane.yaml': { product: 'lite' } });
  const script = `sl() { "$NODE" "$CLI" "$@"; }; ${line}`;
  await start('bash', ['-c', script], { cwd, env: { ...env, NODE: process.execPath, CLI } }).done;
  const kept = readFileSync(join(cwd, 'kept'), 'utf8');
  expect(kept).toMatch(/build/i);
  expect(kept).not.toContain(NPM_TOKEN);
  expect(commandsIn(kept)).toEqual([]);
});

test("a step's log is no command to the runner, and is printed as it is anywhere else", async () => {
  const pipeline = await testPipeline({ product: 'lite', unit: { source: { run: 'true' } } });
  const build = await makeBuild(pipeline);
  const text = 'é\n::error::one\n##[error]two\r::stop-commands::three';
  await recordStep(pipeline, build, 'unit/node/source', { log: await storeFile(pipeline, build, 'a.log', text) });
  const print = async (env) => (await shiplane(['logs', '1', 'unit'], { cwd: pipeline.folder, env })).stdout;
  expect(await print(env)).toBe('é\n| ::error::one\n## [error]two\r| ::stop-commands::three');
  expect(await print({})).toBe(text);
});

test('a log is escaped wherever its chunks end, and a line without end is not held whole', async () => {
  const escapeAll = (chunks) => Readable.from(escapeChunks(Readable.from(chunks))).toArray();
  const bytes = [...Buffer.from('é\n::error::x ##[y]')].map((byte) => Buffer.of(byte));
  expect((await escapeAll(bytes)).join('')).toBe('é\n| ::error::x ## [y]');
  const long = await escapeAll(['x'.repeat(2 ** 21), '::error::x']);
  expect(long.map(({ length }) => length)).toEqual([2 ** 21 + 1, 0, '| ::error::x'.length]);
});

test.each([[['status', '--limit']], [['status', '--json', '--limit']], [[]]])(
  'an argument that a usage error quotes after %j is no command',
  async (args) => {
    const { code, output } = await shiplane([...args, 'x\n::error::one ##[error]two'], { cwd: tempFolder(), env });
    expect([code, commandsIn(output)]).toEqual([2, []]);
    expect(output).toContain('error::one');
  },
);
