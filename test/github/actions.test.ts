import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { escapeRunnerCommands, formatRunnerCommand } from '../../src/github/actions/commands.js';
import { appendOutputs, appendSummary, attachToActionsJob } from '../../src/github/actions/job.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { commandsIn, readOutputs } from '../support/fakes/actions-runner.js';
import { tempFolder } from '../support/files/folders.js';
import { gitServer, makeBuild, recordStep, shiplane, testPipeline } from '../support/rig.js';

const HOSTILE = 'say "hi"\n::error::one\r ::set-output name=build::2 ##[error]three\nbuild=4 ${{ secrets.X }} | <b>`';
const awkward = fc
  .array(fc.constantFrom('::', ':', 'error', '##[', '#', ']', '\n', '\r', ' ', '\t', '%', '%0A', ',', '=', '<<', 'é'))
  .map((parts) => parts.join(''));

function runnerFiles() {
  const folder = tempFolder({ output: '', summary: '' });
  return {
    GITHUB_ACTIONS: 'true',
    GITHUB_OUTPUT: join(folder, 'output'),
    GITHUB_STEP_SUMMARY: join(folder, 'summary'),
  };
}

function jobWithLog() {
  const out = new PassThrough({ encoding: 'utf8', highWaterMark: 2 ** 24 });
  return { job: attachToActionsJob({ GITHUB_ACTIONS: 'true' }, out, false), log: () => out.read() ?? '' };
}

describe("other people's text", () => {
  test('is never a command in the log, and comes back whole from one of ours', () => {
    const property = fc.property(awkward, (text) => {
      expect(commandsIn(escapeRunnerCommands(text))).toEqual([]);
      expect(commandsIn(formatRunnerCommand('error', text, { title: text }))).toMatchObject([{ message: text }]);
    });
    fc.assert(property, { seed: 6, numRuns: 500, examples: [[HOSTILE]] });
  });

  test('is no command when it comes in pieces', () => {
    const { job, log } = jobWithLog();
    for (const piece of [':', ':error::one\n#', '#[error]two\n']) job.out.write(piece);
    expect(log()).toBe('| ::error::one\n## [error]two\n');
  });

  test('cannot set another output', async () => {
    const { GITHUB_OUTPUT } = runnerFiles();
    await appendOutputs(GITHUB_OUTPUT, { build: '1', note: HOSTILE });
    expect(readOutputs(GITHUB_OUTPUT)).toEqual({ build: '1', note: HOSTILE });
  });

  test('stays text in the log and sets no output when it is the subject of a commit', async () => {
    const server = gitServer({ app: {} });
    const pipeline = await server.pipeline('<project name="app"/>');
    await scrape(pipeline);
    server.push('app', {}, '::error::"a" ##[error]b ${{ c }}\r::error::d\nbuild=4');
    const env = { ...server.env, ...runnerFiles() };
    let log = '';
    for (const args of [['scrape'], ['diff', '1', '2'], ['diff', '1', '2', '--json']]) {
      const { code, output } = await shiplane(args, { cwd: pipeline.folder, env });
      expect(code, output).toBe(0);
      if (args[0] === 'diff') expect(output).toContain('${{ c }}');
      log += output;
    }
    expect(commandsIn(log).filter(({ name }) => name !== 'add-mask')).toEqual([]);
    expect(readOutputs(env.GITHUB_OUTPUT)).toEqual({ build: '2.1.0-2', version: '2.1.0', changed: 'true' });
  });

  test('stays text in the log, the JSON and the summary of a command', async () => {
    const pipeline = await testPipeline({ product: 'lite', unit: { source: { run: 'false' } } });
    const build = await makeBuild(pipeline);
    const tests = { total: 2, failed: 1, skipped: 0, failures: [{ name: 'x', message: '```\n# heading' }] };
    await recordStep(pipeline, build, 'unit/node/source', { outcome: 'failed', message: HOSTILE, tests });
    const env = runnerFiles();
    const text = await shiplane(['status', '1'], { cwd: pipeline.folder, env });
    const json = await shiplane(['status', '1', '--json'], { cwd: pipeline.folder, env });
    expect(commandsIn(text.output + json.output).filter(({ name }) => name !== 'add-mask')).toEqual([]);
    expect(json.json.steps.at(-1).message).toBe(HOSTILE);
    expect(readOutputs(env.GITHUB_OUTPUT)).toEqual({ build: '2.1.0-1', version: '2.1.0' });
    const summary = readFileSync(env.GITHUB_STEP_SUMMARY, 'utf8');
    expect(summary).toContain('| platform | unit source |\n| --- | --- |\n| node | ❌ 1 of 2 |');
    expect(summary).toContain('\\${{ secrets.X }} \\| \\<b\\>\\`');
    expect(summary).toContain('````text\nx\n```\n# heading\n````');
  });
});

test('each step gets one group, however their output was mixed, and a failure gets an annotation', () => {
  const { job, log } = jobWithLog();
  const of = (step) => ({ build: '2.1.0-1', step });
  for (const step of ['a', 'b', 'a', 'b']) job.show({ type: 'step-output', ...of(step), text: `::error::${step}\n` });
  job.show({ type: 'step-finished', ...of('b'), outcome: 'passed', ms: 1 });
  job.show({ type: 'step-finished', ...of('a'), outcome: 'failed', ms: 1, message: 'exit 1', logTail: 'the end' });
  expect(log().split('\n')).toEqual([
    ...['::group::Output of b', '| ::error::b', '| ::error::b', '::endgroup::'],
    ...['::group::Output of a', '| ::error::a', '| ::error::a', '::endgroup::'],
    '::error title=a failed::exit 1%0A%0Athe end',
    '',
  ]);
});

test.each([
  [{ feed: 'public', version: '2.1.0', packages: [{ name: 'a', outcome: 'published' }] }],
  [
    {
      feed: 'public',
      version: '3.0.0',
      packages: [
        { name: 'a', version: '2.1.0', outcome: 'already-there' },
        { name: 'b', version: '1.0.0', outcome: 'unchanged' },
      ],
    },
  ],
])('the output `packages` of a promotion has what it released, whatever the kind of versions', async (document) => {
  const env = runnerFiles();
  await attachToActionsJob(env, new PassThrough(), false).finish(document);
  expect(readOutputs(env.GITHUB_OUTPUT).packages).toBe('[{"name":"a","version":"2.1.0"}]');
});

test('a summary keeps within 1 MiB, and says that it was cut', async () => {
  const { GITHUB_STEP_SUMMARY: file } = runnerFiles();
  await appendSummary(file, 'é line\n'.repeat(100_000));
  await appendSummary(file, 'é line\n'.repeat(100_000));
  await appendSummary(file, 'é line\n'.repeat(100_000));
  expect(statSync(file).size).toBeLessThanOrEqual(2 ** 20);
  expect(readFileSync(file, 'utf8')).toContain('é line\n\nThe rest does not fit in the 1 MiB of a summary.');
});

test('a fault in the pipeline file is annotated at its line', async () => {
  const cwd = tempFolder({ 'ci/lite.yaml': 'product: lite\nstroe: x\n' });
  const { code, output } = await shiplane(['status', '-c', 'ci/lite.yaml'], {
    cwd,
    env: { ...runnerFiles(), GITHUB_WORKSPACE: cwd },
  });
  expect(code).toBe(2);
  expect(commandsIn(output).filter(({ name }) => name === 'error')).toEqual([
    {
      name: 'error',
      properties: 'file=ci/lite.yaml,line=2,col=1',
      message: 'stroe: unknown key\nDid you mean "store"?',
    },
  ]);
});

test("a feed's token is handed to the runner to mask, and printed nowhere without one", async () => {
  const cwd = tempFolder({
    'shiplane.yaml': { product: 'lite', feeds: { qe: { url: 'http://127.0.0.1:1/', tokenEnv: 'QE' } } },
  });
  const env = { ...runnerFiles(), QE: 'a-token-of-qe' };
  const inside = await shiplane(['status', '--json'], { cwd, env });
  expect(commandsIn(inside.stderr)).toContainEqual({ name: 'add-mask', properties: '', message: 'a-token-of-qe' });
  expect(inside.json.builds).toEqual([]);
  expect((await shiplane(['status'], { cwd, env: { ...env, GITHUB_ACTIONS: '' } })).output).not.toContain('a-token');
});
