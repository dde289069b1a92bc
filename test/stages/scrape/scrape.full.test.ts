import { chmodSync, existsSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, it } from 'vitest';
import { openPipeline } from '../../../src/commands/open.js';
import { findBuildState } from '../../../src/engine/context.js';
import { listBuildNumbers } from '../../../src/ledger/builds.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { checkArtifact } from '../../../src/store/artifacts.js';
import { tempFolder } from '../../support/files/folders.js';
import { CLI, editionTree, gitServer, shiplane, start, untarred, warningsOf } from '../../support/rig.js';
import { listenOnLoopback } from '../../support/services/registry.js';

describe('Git LFS', () => {
  const content = 'large file\n'.repeat(500);

  function withLfs(files = {}) {
    const server = gitServer({ app: { 'plain.txt': 'plain' } });
    server.git('app', 'lfs', 'install', '--local', '--skip-smudge');
    server.push('app', {
      '.gitattributes': '*.bin filter=lfs diff=lfs merge=lfs -text\n',
      '-first.bin': content,
      ...files,
    });
    expect(server.git('app', 'show', 'HEAD:-first.bin')).toMatch(/^version https/);
    return server;
  }

  it("gives the files' content, whatever the user's own LFS settings leave out", async () => {
    const server = withLfs({ '.lfsconfig': '[lfs]\nfetchexclude = *\n' });
    const projects = '<project name="app"><copyfile src="second.bin" dest="copy"/></project>';
    server.push('app', { 'second.bin': `${content}2` });
    const pipeline = await server.pipeline(projects, { env: { GIT_LFS_SKIP_SMUDGE: '1' } });
    expect(untarred(await scrape(pipeline))).toMatchObject({ 'app/-first.bin': content, copy: `${content}2` });
    expect(warningsOf(pipeline)).toEqual([]);
  });

  it('gives them from the clone that holds the pipeline file', async () => {
    const server = withLfs({ 'shiplane.yaml': 'product: lite\nversion: 1.0.0\n' });
    expect(untarred(await scrape(await openPipeline({ cwd: server.at('app') })))['-first.bin']).toBe(content);
  });

  it('makes no build when the server lacks a file, or git-lfs is missing', async () => {
    const server = withLfs();
    const bin = tempFolder({ 'git-lfs': '#!/bin/sh\nexit 127\n' });
    chmodSync(join(bin, 'git-lfs'), 0o755);
    const without = await server.pipeline('<project name="app"/>', {
      env: { PATH: bin + delimiter + process.env.PATH },
    });
    await expect(scrape(without)).rejects.toMatchObject({ code: 'no-git-lfs' });

    rmSync(join(server.at('app'), '.git/lfs/objects'), { recursive: true });
    const pipeline = await server.pipeline('<project name="app"/>');
    await expect(scrape(pipeline)).rejects.toThrow(/Git LFS files of the project app/);
    expect(existsSync(join(pipeline.folder, '.shiplane'))).toBe(false);
  });
});

describe('a remote that wants a password', () => {
  it('gets no prompt on a terminal, and makes no build', async () => {
    const locked = createServer((_request, response) =>
      response.writeHead(401, { 'www-authenticate': 'Basic realm="git"' }).end(),
    );
    const { folder, store } = await gitServer().pipeline('<project name="app"/>', {
      fetch: await listenOnLoopback(locked),
    });
    const onTerminal = ['-qec', `'${process.execPath}' '${CLI}' scrape`, '/dev/null'];
    const { code, output } = await start('script', onTerminal, { cwd: folder }).done;
    expect(output).toContain('Cannot read the project app');
    // Git's refusal quotes the question that it did not ask.
    expect(output).not.toMatch(/(?<!could not read\s+)Username\s+for/);
    expect([code, await listBuildNumbers(store, 'lite')]).toEqual([4, []]);
  });
});

/** Loaded before the CLI: kills it just before its Nth step that makes something visible in the cache or the store. */
const KILLER = `
import fs from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
let left = Number(process.env.KILL_AT);
for (const name of ['link', 'rename', 'unlink']) {
  const real = fs[name];
  fs[name] = (...args) => (--left === 0 ? process.kill(process.pid, 'SIGKILL') : real(...args));
}
syncBuiltinESMExports();`;

describe('a scrape that is killed', () => {
  it('leaves no gap and no broken build, at whichever write it dies', async () => {
    const server = gitServer({ app: { f: '0' }, lib: { f: 'lib' } });
    const pipeline = await server.pipeline('<project name="app"/><project name="lib" path="app/lib"/>');
    const killer = join(tempFolder({ 'killer.mjs': KILLER }), 'killer.mjs');
    await scrape(pipeline);

    let round = 0;
    for (let killed = true; killed; ) {
      server.push('app', { f: String(++round) });
      const options = { cwd: pipeline.folder, env: { ...server.env, KILL_AT: String(round) } };
      const { signal, code, output } = await start(
        process.execPath,
        ['--import', pathToFileURL(killer).href, CLI, 'scrape'],
        options,
      ).done;
      killed = signal === 'SIGKILL';
      if (!killed) expect(code, output).toBe(0);

      expect((await scrape(pipeline)).build).toBe(`2.1.0-${round + 1}`);
      expect(await editionTree(pipeline)).toEqual({ 'app/f': String(round), 'app/lib/f': 'lib' });
      for (const artifact of Object.values((await findBuildState(pipeline)).source!))
        await checkArtifact(pipeline.store, artifact);
    }
    expect(round).toBeGreaterThan(10);
    expect(await listBuildNumbers(pipeline.store, 'lite')).toHaveLength(round + 1);
  });
});

describe('scrapes that race', () => {
  it('make one build of eight scrapes at once', async () => {
    const server = gitServer({ app: { f: 'one' }, lib: { f: 'two' } });
    const { folder, store } = await server.pipeline('<project name="app"/><project name="lib"/>');
    const runs = await Promise.all(
      Array.from({ length: 8 }, () => shiplane(['scrape', '--json'], { cwd: folder, env: server.env })),
    );
    expect(runs.map(({ code, json }) => `${code} ${json.build}`)).toEqual(Array(8).fill('0 2.1.0-1'));
    expect(runs.filter(({ json }) => json.changed)).toHaveLength(1);
    expect(new Set(runs.map(({ json }) => json.source.sha256)).size).toBe(1);
    expect(await listBuildNumbers(store, 'lite')).toEqual([1]);
  });

  it('make a build each, with no gap, when all eight are forced', async () => {
    const server = gitServer({ app: { f: 'one' } });
    const pipeline = await server.pipeline('<project name="app"/>');
    const options = { cwd: pipeline.folder, env: server.env };
    const numbers = [1, 2, 3, 4, 5, 6, 7, 8];
    const runs = await Promise.all(numbers.map(() => shiplane(['scrape', '--force', '--json'], options)));
    expect(runs.map(({ code, json }) => `${code} ${json.changed} ${json.build}`).sort()).toEqual(
      numbers.map((number) => `0 true 2.1.0-${number}`),
    );
    for (const number of numbers) expect(await editionTree(pipeline, ['default'], number)).toEqual({ 'app/f': 'one' });
  });
});
