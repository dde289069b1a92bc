import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { openFeed } from '../../src/feeds/feed.js';
import { openPipeline, promote, verify } from '../../src/index.js';
import { commit, git } from '../support/files/git.js';
import { makeBuild, releasedStore, storeFile, testPipeline } from '../support/rig.js';

const namesUnder = (folder) => readdirSync(folder, { recursive: true }).map((path) => basename(String(path)));

test("git, npm, jest and linters find nothing of a store in the user's work tree", async () => {
  const pipeline = await testPipeline({ product: 'lite' });
  const { folder } = pipeline;
  commit(folder, { 'package.json': '{"name":"a","version":"1.0.0"}' });
  const build = await makeBuild(pipeline, { packages: [{ name: 'a' }] });
  await storeFile(pipeline, build, 'sorter.js', 'var a', 'reports');
  await promote(pipeline, 1, { to: 'internal' });
  expect(namesUnder(join(folder, '.shiplane')).filter((name) => /^package\.json$|\.js$/.test(name))).toEqual([]);
  expect(git(folder, 'status', '--porcelain')).toBe('');
  const packed = execFileSync('npm', ['pack', '--dry-run', '--json'], { cwd: folder, encoding: 'utf8' });
  expect([packed.includes('shiplane.yaml'), packed.includes('.shiplane')]).toEqual([true, false]);
});

test("a publish renames an older store's package.json files, and loses no version", async () => {
  const folder = releasedStore();
  const pipeline = await openPipeline({ cwd: folder });
  // One package is under both names, as when an older Shiplane has published since the renaming.
  const core = join(folder, 'store/.feeds/keep/prerelease/@keep/core');
  for (const [file, version] of [
    ['packument.json', '1.0.0-db002'],
    ['package.json', '1.0.0-db001'],
  ] as const) {
    const document = JSON.parse(readFileSync(join(core, 'package.json'), 'utf8'));
    delete document.versions[version];
    writeFileSync(join(core, file), JSON.stringify(document));
  }
  await promote(pipeline, 4, { to: 'qe', override: 'It is not tested yet' });
  expect(namesUnder(join(folder, 'store'))).not.toContain('package.json');
  const versionsOn = async (feed) =>
    [...(await (await openFeed(pipeline, feed)).fetchPackument('@keep/core')).versions.keys()].sort();
  expect(await versionsOn('qe')).toEqual(['1.0.0-b0001', '1.0.0-b0004']);
  expect(await versionsOn('prerelease')).toEqual(['1.0.0-db001', '1.0.0-db002']);
  await expect(verify(pipeline, '1.0.0')).resolves.toMatchObject({ build: '1.0.0-1' });
});
