import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { check } from '../../src/commands/check.js';
import { tempFolder } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import { shiplane } from '../support/rig/cli.js';
import { startRegistry } from '../support/services/registry.js';

function product(projects, file = {}) {
  const manifest = `<manifest><remote name="r" fetch="."/><default remote="r" revision="main"/>\n${projects}</manifest>`;
  const source = { manifest: 'default.xml', manifestUrl: 'manifest' };
  const cwd = tempFolder({
    'default.xml': manifest,
    'shiplane.yaml': { product: 'lite', version: '2.1.0', source, ...file },
  });
  commit(join(cwd, 'app'), { 'a.txt': 'a' });
  return cwd;
}

const having = ({ findings }, wanted) =>
  findings.filter(({ outcome }) => outcome === wanted).map(({ subject, message }) => `${subject}: ${message}`);

test('it warns of what would stop a later stage here', async () => {
  const cwd = product('<project name="app" revsion="x"/>', {
    platforms: { other: { os: process.platform === 'win32' ? 'linux' : 'win32' } },
    editions: { ce: { run: 'make', env: { KEY: '${NO_SUCH_KEY}' } } },
  });
  expect(having(await check({ cwd }), 'warning')).toEqual([
    expect.stringMatching(/^source: .*default.xml:2.*revsion/),
    expect.stringMatching(/^platform other: it needs /),
    'editions.ce.env.KEY: NO_SUCH_KEY is not set here',
  ]);
});

test('online it names every remote and feed that is at fault, and changes nothing', async () => {
  const { url, token } = await startRegistry();
  const feeds = { internal: { url, tokenEnv: 'GOOD_TOKEN' }, qe: { url, tokenEnv: 'UNSET_TOKEN' } };
  const cwd = product('<project name="app"/><project name="gone"/><project name="lost"/>', { feeds });
  const env = { ...process.env, GOOD_TOKEN: token };
  expect(having(await check({ cwd, env }), 'fault')).toEqual([]);

  const error = await check({ cwd, env, online: true }).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'check-failed', exitCode: 2 });
  expect(having(error.result, 'fault').sort()).toEqual([
    expect.stringMatching(/^feed qe: .*UNSET_TOKEN is not set/),
    expect.stringMatching(/^source: .*gone/),
    expect.stringMatching(/^source: .*lost/),
  ]);
  expect(having(error.result, 'ok')).toContainEqual(expect.stringMatching(/^feed internal: .*logged in as tester/));
  expect(readdirSync(cwd).sort()).toEqual(['app', 'default.xml', 'shiplane.yaml']);
});

test("the command lists a pipeline file's faults, as text and as JSON", async () => {
  const cwd = tempFolder({
    'shiplane.yaml': 'product: lite\nplatfroms: {}\nfeeds:\n  qe: { requires: [functional] }\n',
  });
  const { code, json, stderr } = await shiplane(['check', '--json'], { cwd });
  expect(code).toBe(2);
  expect(json).toMatchObject({ error: { code: 'bad-config' }, faults: [{ line: 2, column: 1 }, { line: 4 }] });
  expect(stderr).toContain(
    'shiplane.yaml:2:1: platfroms: unknown key\n  2 | platfroms: {}\n    | ^ Did you mean "platforms"?',
  );
});
