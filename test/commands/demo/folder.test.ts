import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { prepareDemoFolder } from '../../../src/commands/demo/sample.js';
import { identifyProcess } from '../../../src/core/process-id.js';
import { tempFolder, writeFiles } from '../../support/files/folders.js';
import { shiplane } from '../../support/rig/cli.js';

test("a folder that holds the user's files is refused, and left as it was", async () => {
  const folder = tempFolder({ 'repos/mine.txt': 'precious' });
  const { code, stderr } = await shiplane(['demo', '--dir', folder]);
  expect(code).toBe(2);
  expect(stderr).toContain(`${folder} holds files that the demo did not make`);
  expect(readdirSync(folder, { recursive: true })).toEqual(['repos', join('repos', 'mine.txt')]);
});

test('a file, or an empty name, is no folder', async () => {
  for (const dir of [join(tempFolder({ file: '' }), 'file'), '']) {
    await expect(prepareDemoFolder(dir)).rejects.toMatchObject({ code: 'bad-path', exitCode: 2 });
  }
});

test("a second demo clears what the first made, and keeps the user's additions and what a link points to", async () => {
  const folder = await prepareDemoFolder(join(tempFolder(), 'new', 'nested'));
  const elsewhere = tempFolder({ 'mine.txt': 'precious' });
  writeFiles(folder, { 'repos/lite/file': '', '.shiplane/format.json': '', 'notes.txt': 'mine' });
  symlinkSync(elsewhere, join(folder, 'app'));

  await prepareDemoFolder(folder);
  expect(readdirSync(folder).sort()).toEqual(['.shiplane-demo', 'notes.txt']);
  expect(readFileSync(join(elsewhere, 'mine.txt'), 'utf8')).toBe('precious');
});

test('a folder in which a demo is still running is not taken from it', async () => {
  const folder = tempFolder({ '.shiplane-demo': identifyProcess(process.ppid), 'repos/file': '' });
  await expect(prepareDemoFolder(folder)).rejects.toMatchObject({ code: 'demo-running', exitCode: 4 });
  expect(readdirSync(folder)).toContain('repos');
});

test('a folder whose demo was killed while marking it is taken over', async () => {
  const folder = tempFolder({ '.shiplane-demo': '{"mach' });
  expect(await prepareDemoFolder(folder)).toBe(folder);
});
