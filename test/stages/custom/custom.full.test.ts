import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { validate } from '../../../src/commands/validate/validate.js';
import { ROOT, tempFolder } from '../../support/files/folders.js';
import { commit, git } from '../../support/files/git.js';
import { failureOf, PACK, shiplane, shiplaneOk } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

const [, MANUAL_EXAMPLE] = /```yaml\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/stages.md'), 'utf8'))!;
const PRODUCT = `product: p\neditions: { default: { run: '${PACK} pack lib' } }\n`;
const library = (license) => ({ 'lib/package.json': { name: 'lib', version: '1.0.0', license }, 'lib/index.js': '' });
const env = { npm_config_registry: (await startRegistry()).url, npm_config_audit: 'false' };

test("the manual's licence scan stops a build, and its SBOM is kept and linked", async () => {
  const cwd = tempFolder();
  commit(cwd, { ...library('GPL-3.0-only'), 'shiplane.yaml': `version: 1.0.0\n${PRODUCT}${MANUAL_EXAMPLE}` });
  const refused = await shiplane(['run', '--json'], { cwd, env });
  expect([refused.code, refused.json.stages]).toMatchObject([1, { licences: 'failed', sbom: 'pending' }]);
  expect((await shiplaneOk(['logs', '1', 'licences'], { cwd })).stdout).toContain('GPL-3.0-only');

  commit(cwd, library('MIT'));
  expect((await shiplaneOk(['run', '--json'], { cwd, env })).json.gates.prerelease.open).toBe(true);
  const read = (name) => readFileSync(join(cwd, '.shiplane/p/1.0.0/2/reports', name), 'utf8');
  const [file] = JSON.parse(read('report.json')).steps.find(({ id }) => id === 'sbom').files;
  expect(JSON.parse(read(file))).toMatchObject({ bomFormat: 'CycloneDX', components: [{ name: 'lib' }] });
  expect(read('report.html')).toContain(`href="./${file}"`);
});

test('an import with no source runs a stage on its tarballs alone, and no stage that could pass for lack of files', async () => {
  const stages = `stages:
  count: { run: 'test -f "$SHIPLANE_TARBALLS/lib-1.0.0.tgz"' }
  scan: { run: '! grep -r GPL .' }`;
  const cwd = tempFolder({
    'package/package.json': { name: 'lib', version: '1.0.0' },
    'shiplane.yaml': `product: p\n${stages}`,
  });
  (await import('tar')).create({ file: join(cwd, 'lib.tgz'), cwd, gzip: true, sync: true }, ['package']);
  expect((await shiplaneOk(['import', 'lib.tgz'], { cwd, env })).output).toContain('cannot run scan,');
  expect((await shiplaneOk(['stage', 'count', '--json'], { cwd, env })).json.stages.count).toBe('passed');
  const { code, json } = await shiplane(['stage', 'scan', '1', '--json'], { cwd, env });
  expect([code, json.error.code, json.gates.prerelease.open]).toEqual([2, 'no-source', false]);
});

test('a validation runs the automatic stages before qe, and no others', async () => {
  const cwd = tempFolder();
  const config = `version: 1.0.0\n${PRODUCT}functional: { suites: { sync: { run: 'false' } } }
stages:
  late: { after: functional, run: 'false' }
  byHand: { manual: true, run: 'false' }
  check: { after: internal, run: test ! -e bad }`;
  commit(cwd, { ...library('MIT'), 'shiplane.yaml': config });
  git(cwd, 'checkout', '-qb', 'change');
  commit(cwd, { bad: '' });
  git(cwd, 'checkout', '-q', 'main');
  const { result } = await failureOf(validate({ cwd, env: { ...process.env, ...env }, changes: ['.=change'] }));
  expect(result.stages).toEqual({ scrape: 'passed', build: 'passed', check: 'failed' });
});
