import { beforeAll, describe, expect, it } from 'vitest';
import { confirmPlan } from '../../../src/cli/session.js';
import { findBuildState } from '../../../src/engine/context.js';
import { promote } from '../../../src/release/promote/promote.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { commit } from '../../support/files/git.js';
import { packageBytes } from '../../support/files/tarballs.js';
import {
  feedPipeline,
  freshScope,
  makeBuild,
  packageTree,
  recordStep,
  shiplane,
  shiplaneOk,
  storeFile,
} from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

const inFolderOf = ({ folder, env }) => ({ cwd: folder, env });

describe('shiplane promote', () => {
  it("prints in a dry run the version, tag, gate, pins and the commits since the feed's last release", async () => {
    const pipeline = await feedPipeline(registry.url, registry.token, {
      feed: { requires: ['build'] },
      config: { version: '2.1.0', line: 'main' },
      files: { '.gitignore': '.shiplane\n' },
    });
    const packages = packageTree(freshScope(), 2);
    const commits: string[] = [];
    for (const subject of ['Start', 'Mend the index', 'Sync \u001b[31mfaster']) {
      commits.push(commit(pipeline.folder, { 'a.txt': subject }, subject));
      const { build } = await findBuildState(pipeline, (await scrape(pipeline)).build);
      const built = packages.map(async (one) => ({
        ...one,
        version: '1.0.0',
        tarball: await storeFile(pipeline, build, 'p.tgz', packageBytes(one)),
      }));
      await recordStep(pipeline, build, 'build/default', { packages: await Promise.all(built) });
    }
    await promote(pipeline, 1, { to: 'prerelease' });
    const { gitHead } = (await registry.packument(packages[0].name)).versions['2.1.0-db001'];
    expect(gitHead).toBe(commits[0]);

    const { stdout } = await shiplaneOk(['promote', 'latest', '--to', 'prerelease', '--dry-run'], inFolderOf(pipeline));
    expect(stdout).toMatch(/version +2\.1\.0-db002\n +tag +next/);
    expect(stdout).toMatch(/✓ build +passed/);
    expect(stdout).toContain(`pins ${packages[0].name} 2.1.0-db002`);
    expect(stdout).toMatch(/2 commits since 2\.1\.0-db001 \(2\.1\.0-1\)\n.*Sync.*faster\n.*Mend the index\n/);
    expect(stdout).not.toContain('\u001b');
  });

  it('gives each outcome beside the error, and never the token', async () => {
    const proxy = await startFaultProxy(registry.url);
    const pipeline = await feedPipeline(proxy.url, registry.token);
    await makeBuild(pipeline, { packages: packageTree(freshScope(), 2) });
    proxy.fault = ({ isPublish, headers }) =>
      isPublish ? reply(403, { error: `Bad ${headers.authorization}` }) : undefined;
    const { code, json, output } = await shiplane(['promote', '1', '--to', 'public', '--json'], inFolderOf(pipeline));
    expect([code, json]).toMatchObject([
      1,
      {
        build: '2.1.0-1',
        feed: 'public',
        version: '2.1.0',
        packages: [{ outcome: 'failed' }, { outcome: 'held' }],
        error: { code: 'feed-unauthorized' },
      },
    ]);
    expect(output).toContain('Bad Bearer ***');
    expect(output).not.toContain(registry.token.slice(0, 12));
  });

  it.each([
    ['y', true],
    [' YES ', true],
    ['', false],
    ['yesterday', false],
  ])('takes the answer "%s" to its question as %s', async (answer, agreed) => {
    const session: any = { print: () => undefined, prompt: async () => answer };
    expect(await confirmPlan(session, 'The plan', 'Publish?')).toBe(agreed);
  });
});

describe('shiplane rollback', () => {
  it('says where each tag went', async () => {
    const pipeline = await feedPipeline(registry.url, registry.token);
    const packages = packageTree(freshScope(), 1);
    for (const version of ['2.0.0', '2.1.0'])
      await promote(pipeline, (await makeBuild(pipeline, { packages, version })).number, { to: 'public' });
    const { stdout } = await shiplaneOk(['rollback', '--feed', 'public', '--to', '2.0.0'], inFolderOf(pipeline));
    expect(stdout).toContain(`public is back at 2.0.0, and 2.1.0 is deprecated\n  ${packages[0].name}  latest → 2.0.0`);
  });
});
