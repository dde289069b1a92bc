// One file, so that these tests download each runtime once.
import { cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { ROOT, tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { expectStory, newcomer, shiplaneOk, start } from '../support/rig.js';

/** A repository of the project as it stands, with the changes that are not committed yet. */
const project = tempFolder();
beforeAll(() => {
  const files = git(ROOT, 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split('\0');
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, file), join(project, file));
  }
  commit(project, {});
});

function npm(args, cwd) {
  return start('npm', args, { cwd, env: newcomer() }).done;
}

async function demoInstalledFrom(spec) {
  const folder = tempFolder({ 'package.json': {} });
  const install = await npm(['install', spec, '--no-audit', '--no-fund'], folder);
  expect(install.code, install.output).toBe(0);
  // Each file of the sample has to survive npm's own rules on what a package may hold.
  const sampleIn = (root) => readdirSync(join(root, 'pipeline'), { recursive: true }).sort();
  expect(sampleIn(join(folder, 'node_modules/shiplane'))).toEqual(sampleIn(project));
  return start('npx', ['--no', 'shiplane', 'demo'], { cwd: folder, env: newcomer() }).done;
}

test('in a fresh clone `npm run demo` alone works, twice, and so does the tarball that `npm pack` makes', async () => {
  const clone = tempFolder();
  git(clone, 'clone', '--quiet', project, '.');
  const dir = tempFolder();
  expectStory(await npm(['run', 'demo', '--', '--dir', dir], clone));
  expectStory(await npm(['run', 'demo', '--', '--dir', dir], clone));
  expect(git(clone, 'status', '--porcelain')).toBe('');

  const out = tempFolder();
  const pack = await npm(['pack', '--pack-destination', out], clone);
  expect(pack.code, pack.output).toBe(0);
  expectStory(await demoInstalledFrom(join(out, readdirSync(out)[0])));
});

test('the demo works when Shiplane is installed from a git URL', async () => {
  expectStory(await demoInstalledFrom(`git+${pathToFileURL(project)}`));
});

test('--full tests the source and both editions on six real platforms, and drives four test servers', async () => {
  const { json } = await shiplaneOk(['demo', '--full', '--json'], { env: newcomer() });
  expect(json.feeds.public.version).toBe('2.1.0');
  expect(json.appOutput).toContain('Lite 2.1.0, build 129');
  expect(json.appOutput).toContain('from the native keygen');

  const runtimes = {
    node20: 'node@20.',
    node22: 'node@22.',
    node24: 'node@24.',
    bun: 'bun@1.',
    deno: 'deno@2.',
    chromium: 'chromium@',
  };
  const unit = Object.keys(runtimes).flatMap((platform) =>
    ['source', 'package/ce', 'package/ee'].map((phase) => `unit/${platform}/${phase}`),
  );
  const functional = ['node20', 'node24', 'bun', 'deno'].map((platform) => `functional/${platform}/replication`);
  const cells = json.steps.filter(({ id }) => /^(unit|functional)\//.test(id));
  expect(cells.map(({ id }) => id).sort()).toEqual([...unit, 'unit/node20/coverage', ...functional].sort());

  for (const { id, status, runtime, tests } of cells) {
    const expected = runtimes[id.split('/')[1]];
    expect({ id, status, failed: tests.failed, skipped: tests.skipped }).toEqual({
      id,
      status: 'passed',
      failed: 0,
      skipped: 0,
    });
    // What Shiplane recorded, and what the code under test saw for itself.
    expect(`${runtime.name}@${runtime.version}`).toContain(expected);
    const { stdout } = await shiplaneOk(['logs', '129', id, '--config', json.config]);
    expect(stdout).toContain(` on ${expected}`);
  }
  expect(cells.find(({ id }) => id.endsWith('coverage')).coverage.percent).toBeGreaterThan(90);
});
