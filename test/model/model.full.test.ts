import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { ROOT, tempFolder } from '../support/files/folders.js';
import { start } from '../support/rig/cli.js';

const runModel = (...flags) =>
  start(process.execPath, [join(ROOT, 'scripts/model.mjs'), ...flags], { env: { TMPDIR: tempFolder() } }).done;

/** A dist folder with Shiplane's library, in which `code` replaces a function. It has the true ones in `real`. */
function faultyDist(code) {
  const folder = tempFolder();
  const library = JSON.stringify(pathToFileURL(join(ROOT, 'dist/index.js')));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(folder, 'index.js'), `import * as real from ${library}; export * from ${library}; ${code}`);
  return folder;
}

test('random histories of imported builds agree with the model', async () => {
  const { code, output } = await runModel('--only', 'imports', '--seeds', '6');
  expect(output).toMatch(/^6 of 6 histories held/m);
  expect(code).toBe(0);
});

test('random histories in git agree with the model, and reach every kind of step', async () => {
  const { code, output } = await runModel('--only', 'git', '--seeds', '4');
  expect(output).toMatch(/^4 of 4 histories held/m);
  expect(output).toMatch(/^ +\d+ {2}git: cherry-pick$/m);
  expect(output).not.toMatch(/^ +0 {2}git: /m);
  expect(code).toBe(0);
});

test.each([
  [
    'a rollback that reports success and changes nothing',
    'export const rollback = (pipeline, options) => real.rollback(pipeline, { ...options, dryRun: true });',
    /rollback --feed .*\n +✗ the registry's versions of/,
  ],
  [
    'a status that forgets every release',
    `export async function listBuilds(...args) {
      const { builds } = await real.listBuilds(...args);
      return { builds: builds.map((build) => ({ ...build, feeds: {} })) };
    }`,
    /✗ what status says of build 1/,
  ],
])('the model test fails %s', async (_, fault, message) => {
  const { code, output } = await runModel(
    '--only',
    'imports',
    '--seeds',
    '2',
    '--jobs',
    '1',
    '--dist',
    faultyDist(fault),
  );
  expect(output).toMatch(message);
  expect(code).toBe(1);
});
