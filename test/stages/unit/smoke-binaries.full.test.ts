import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { machO } from '../../support/files/binaries.js';
import { tempFolder } from '../../support/files/folders.js';
import { failureOf, scrapedProduct, smokeTest, warningsOf } from '../../support/rig.js';

const HERE = `${process.platform}-${process.arch}`;
const PREBUILD = `prebuilds/${HERE}/dial.node`;

/** The smoke test's log line for each package's main entry point. */
async function resultsOf(log) {
  return Object.fromEntries([...(await log()).matchAll(/\] import\('(.+?)'\): (.*)/g)].map((line) => line.slice(1)));
}

describe.runIf(process.platform === 'linux')('with a real addon', () => {
  let addon: Buffer;
  beforeAll(() => {
    const folder = tempFolder({ 'a.c': 'void *napi_register_module_v1(void *env, void *exports) { return exports; }' });
    execFileSync('cc', ['-shared', '-fPIC', 'a.c', '-o', 'a.node'], { cwd: folder });
    addon = readFileSync(join(folder, 'a.node'));
  });
  const packing = (name, code, path = PREBUILD, fields = {}) => [
    { name, ...fields },
    { 'index.js': code, 'slow.js': '', [path]: addon },
  ];

  test('each kind of loader fails if it does not find the addon that is packed for this machine', async () => {
    const packages = [
      packing('gyp', "require('node-gyp-build')(__dirname)", `out/${HERE}/dial.node`, {
        dependencies: { 'node-gyp-build': '4' },
      }),
      packing('bound', "require('bindings')('dial')", PREBUILD, { dependencies: { bindings: '1' } }),
      packing(
        'napi',
        `try { require('./dial.${HERE}-gnu.node') } catch { try { require('napi-${HERE}-gnu') } catch {
          throw new Error('Failed to load native binding') } }`,
      ),
      packing('own-error', `try { require('dial-${HERE}') } catch { throw new Error('Please reinstall') }`),
      packing(
        'checks',
        "if (!require('fs').existsSync(__dirname + '/dial.node')) throw 'Oh dear'; require('./dial.node')",
      ),
      packing('exits', "try { require('./build/Release/dial') } catch { process.exit(1) }"),
      packing('opens', "process.dlopen(module, __dirname + '/lib/dial.node')"),
      packing('program', "throw new Error('The dial binary was not found')", 'bin/dial'),
    ];
    const { passed, log, warnings } = await smokeTest(packages);
    expect((await failureOf(passed)).message).toMatch(/\(and 7 more\)\. Pack the binary where its loader looks/s);
    expect(warnings()).toEqual([]);
    const results = await resultsOf(log);
    for (const name of ['gyp', 'bound', 'napi', 'own-error', 'checks', 'exits', 'program'])
      expect(results[name], name).toContain(`it does not find its own ${name}/`);
  });

  test('a package that throws for another reason, or does without its addon, does not fail', async () => {
    const fallBack = "try { require('./dial.node') } catch { require('./slow.js') }";
    const { passed, log } = await smokeTest([
      packing('token', "throw new Error('Missing DIAL_TOKEN, which the native addon needs')"),
      packing('browser', `require('./${PREBUILD}'); window`),
      packing('fallback', fallBack),
      packing('fallback-token', `${fallBack}; throw new Error('Log in first')`),
      packing('musl', "throw new Error('No native build was found')", `prebuilds/${HERE}/dial.musl.node`),
      packing('electron', "throw new Error('No native build was found')", `prebuilds/${HERE}/electron.node`),
      [{ name: 'mac' }, { 'index.js': "throw new Error('No native build was found')", 'a.node': machO('arm64') }],
      packing('borrows', "require('thrower')", PREBUILD, { dependencies: { thrower: '1.0.0' } }),
      [{ name: 'thrower' }, { 'index.js': "throw new Error('No native build was found')" }],
    ]);
    await passed;
    const results = await resultsOf(log);
    expect([results.fallback, results['fallback-token']]).toEqual(['ok', 'Log in first']);
  });
});

test('a package that was built here and packs no addon fails, unless it lacks a program of the system', async () => {
  const files = {
    'package.json': { private: true, workspaces: ['dial', 'video'] },
    'dial/package.json': { name: 'dial', version: '1.0.0' },
    'dial/index.js': "throw new Error('Cannot find native binding')",
    'video/package.json': { name: 'video', version: '1.0.0' },
    'video/index.js': "throw new Error('ffmpeg binary not found')",
  };
  const { pipeline } = await scrapedProduct({ unit: { package: 'smoke' } }, { files });
  expect((await failureOf(run(pipeline, 1))).message).toMatch(/'dial'\): it was built on this platform, and packs no/);
  expect(warningsOf(pipeline)).toContainEqual(expect.stringContaining('ffmpeg binary not found'));
});
