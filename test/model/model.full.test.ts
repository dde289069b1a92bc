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
  const { code, output } = await runModel('--only', 'git', '--from', '73', '--seeds', '6');
  expect(output).toMatch(/^6 of 6 histories held/m);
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

/** Opens each pipeline with the options that `change`, an expression of `options`, gives. */
const opening = (change) => `export const openPipeline = (options) => real.openPipeline({ ...options, ...${change} });`;

/** Each seed comes to its fault within a few builds. */
test.each([
  [
    'a scrape that takes a feature for a patch',
    39,
    `export const scrape = async (...args) =>
      JSON.parse(JSON.stringify(await real.scrape(...args)).replaceAll('"1.1.0"', '"1.0.2"'));`,
    /✗ the version of core\n +is: +"1.0.2"\n +should be: "1.1.0"/,
  ],
  [
    'a scrape that is silent when another branch has the version',
    81,
    opening('{ onEvent() {} }'),
    /✗ scrape should warn that another branch has released/,
  ],
  [
    "a line that ignores the CI's variables",
    5,
    opening('{ env: { ...options.env, BUILDKITE_BRANCH: undefined } }'),
    /✗ the line of build 1\n +is: +"HEAD"/,
  ],
  [
    'a build that leaves code out',
    39,
    opening(`{ env: { ...options.env, TAR_OPTIONS: '--exclude=change-*' } }`),
    /✗ the code that users get as core@latest/,
  ],
  [
    'an older build that takes the tag from a later one',
    39,
    `export const promote = (pipeline, build, options) => real.promote(pipeline, build, { ...options, override: 'any' });`,
    /✗ the registry's versions of core \(nothing should change, because a later build of its line has the tag\)/,
  ],
  [
    'a plan that names no missing fix',
    43,
    'export const promote = async (...args) => ({ ...(await real.promote(...args)), missingFixes: [], warnings: [] });',
    /✗ the plan should name c\d+, a released fix that the build lacks/,
  ],
  [
    'a plan that calls a cherry-picked fix missing',
    79,
    `import { execFileSync } from 'node:child_process';
    let cwd;
    export const openPipeline = (options) => ((cwd = options.cwd), real.openPipeline(options));
    export async function promote(...args) {
      const plan = await real.promote(...args);
      const everyCommit = execFileSync('git', ['rev-list', '--all'], { cwd, encoding: 'utf8' });
      return { ...plan, warnings: [...plan.warnings, everyCommit] };
    }`,
    /✗ the plan should not name c\d+: the build has its cherry-pick/,
  ],
])('the model test fails %s', async (_, seed, fault, message) => {
  const { code, output } = await runModel('--from', String(seed), '--seeds', '1', '--dist', faultyDist(fault));
  expect(output).toMatch(message);
  expect(code).toBe(1);
});
