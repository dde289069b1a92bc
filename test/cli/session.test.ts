import { expect, test } from 'vitest';
import { tempFolder } from '../support/files/folders.js';
import { CLI, shiplane, start } from '../support/rig/cli.js';

test("a file's escape codes do not reach the terminal in an error", async () => {
  const cwd = tempFolder({ 'shiplane.yaml': 'product: lite\n"\\e[2Jkey": 1\n' });
  const { stderr } = await shiplane(['status'], { cwd });
  expect(stderr).toContain('shiplane.yaml:2:1: key: unknown key');
});

test('an error that nobody caught is still one JSON document, with no secret and no stack trace', async () => {
  const cwd = tempFolder({
    'shiplane.yaml': 'product: lite\n',
    'stray.cjs': `process.on('newListener', (name) => name === 'uncaughtException' &&
      process.nextTick(() => { throw new Error('stray ' + process.env.QE_TOKEN); }));`,
  });
  const args = ['--require', './stray.cjs', CLI, 'status', '--json'];
  const { code, json, stderr } = await start(process.execPath, args, { cwd, env: { QE_TOKEN: 'npm_secret' } }).done;
  expect([code, json.error.message]).toEqual([1, 'stray ***']);
  expect(stderr).not.toMatch(/npm_secret|^\s+at /m);
});
