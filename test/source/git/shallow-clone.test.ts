import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../../../src/commands/run.js';
import { findBuildState } from '../../../src/engine/context.js';
import { runStep } from '../../../src/engine/step.js';
import { prepareWorkspace, runInWorkspace } from '../../../src/engine/workspace.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { tempFolder } from '../../support/files/folders.js';
import { commit, git } from '../../support/files/git.js';
import { gitServer, testPipeline } from '../../support/rig.js';

/** Runs `script` as a step of the latest build. The step fails, so that it can run again. */
async function runInSource(pipeline, script, request = {}) {
  const { build, steps } = await findBuildState(pipeline);
  let [code, output] = ['', ''];
  const report = await runStep(pipeline, build, steps[1]!, async (context) => {
    const workspace = await prepareWorkspace(context, { cwd: '.', env: {}, timeout: 60_000, ...request });
    code = (await runInWorkspace(context, workspace, `{ ${script}\n} > "$SHIPLANE_OUT/said"`)).outcome;
    output = readFileSync(join(workspace.out, 'said'), 'utf8');
    return { outcome: 'failed', message: 'the command ended' };
  });
  return { code, lines: output.split('\n').filter(Boolean), message: report.message };
}

test('each project answers as a shallow clone, with no remote and no cache, and knows of no other edition', async () => {
  const server = gitServer({
    top: { 'old.txt': '' },
    inner: { 'a.js': 'a', 'shared.txt': 'inner', 'copied.txt': 'copied' },
    sub: { 's.js': 's' },
    paid: { 'paid.js': 'p' },
  });
  server.git('top', 'tag', 'earlier');
  server.git('top', '-c', 'protocol.file.allow=always', 'submodule', 'add', '../sub', 'vendor/sub');
  server.push('top', { 'mixed.txt': 'a\r\nb\n' });
  const files = {
    '.gitattributes': '*.bat eol=crlf\n*.c ident\nmixed.txt text\n',
    'run.bat': 'a\nb\n',
    'id.c': '$Id$\n',
    'lib/shared.txt': 'outer',
    'replaced é.txt': 'outer',
  };
  const head = server.push('top', files, 'Add the files');
  server.git('top', 'tag', '-a', '-m', 'One', 'v1.0.0');
  server.git('inner', 'tag', 'light');
  const settings = '[core]\nautocrlf = true\nabbrev = 12\n';
  const pipeline = await server.pipeline(
    `<project name="top" path="." sync-s="true"/>
     <project name="inner" path="lib" revision="${server.heads.inner}">
       <copyfile src="copied.txt" dest="replaced é.txt"/><linkfile src="a.js" dest="link [1].js"/></project>
     <project name="paid" path="lib/paid" groups="ee"/>`,
    {
      source: { git: true },
      config: { editions: { ce: { groups: ['default', '-ee'] }, ee: {} } },
      env: { GIT_CONFIG_GLOBAL: join(tempFolder({ settings }), 'settings'), GIT_DIR: server.at('paid/.git') },
    },
  );
  await scrape(pipeline);
  for (const folder of [server.root, server.env.XDG_CACHE_HOME]) rmSync(folder, { recursive: true });

  const script = `git rev-parse HEAD --abbrev-ref HEAD --is-shallow-repository; git rev-parse --short HEAD
    git describe --dirty; git tag; git log --format=%s; git ls-files lib; git show HEAD:run.bat
    git -C lib describe --tags; git -C lib rev-parse --abbrev-ref HEAD; git -C vendor/sub rev-parse HEAD
    for clone in . lib vendor/sub; do git -C $clone status --porcelain; done
    grep -rl paid . || echo nothing
    echo b >> run.bat; touch new.txt; git status --porcelain`;
  expect((await runInSource(pipeline, script, { edition: 'ce' })).lines).toEqual([
    ...[head, 'main', 'true', head.slice(0, 7)],
    ...['v1.0.0', 'v1.0.0', 'Add the files', 'lib/shared.txt', 'a', 'b'],
    ...['light', 'HEAD', server.heads.sub],
    ...['nothing', ' M run.bat', '?? new.txt'],
  ]);
  const whole = await runInSource(pipeline, 'git -C lib/paid rev-parse HEAD; git -C lib status --porcelain');
  expect(whole.lines).toEqual([server.heads.paid]);
});

test('without source.git no outer repository is found, and setting it makes a new build', async () => {
  const before = await testPipeline({ product: 'p', version: '1.0.0' });
  const head = commit(before.folder, { 'app/index.js': '' }, 'Start', 'release/1');
  git(before.folder, 'tag', '-a', '-m', 'One', 'v1');
  await scrape(before);
  const outer = tempFolder();
  commit(outer, {});
  const temp = process.env.TMPDIR;
  process.env.TMPDIR = outer;
  const refused = await runInSource(before, 'git rev-parse HEAD').finally(() => {
    if (temp === undefined) delete process.env.TMPDIR;
    else process.env.TMPDIR = temp;
  });
  expect(refused).toMatchObject({ lines: [], message: expect.stringContaining('`source.git: true`') });

  const after = { ...before, config: { ...before.config, source: { ...before.config.source, git: true } } };
  expect((await runInSource(after, 'git status')).message).toContain('scraped before source.git was set');
  expect([(await scrape(after)).changed, (await scrape(after)).changed]).toEqual([true, false]);
  const script = 'git rev-parse HEAD --abbrev-ref HEAD --show-prefix; git describe; git push -q origin HEAD:other';
  expect((await runInSource(after, script, { cwd: 'app' })).lines).toEqual([head, 'release/1', 'app/', 'v1']);
  expect(git(before.folder, 'branch', '--list', 'other')).toBe('');

  const tools = tempFolder();
  const { build, steps } = await findBuildState(after);
  const noGit = await runStep({ ...after, env: { ...after.env, PATH: tools } }, build, steps[1]!, async (context) => {
    await prepareWorkspace(context, { cwd: '.', env: {}, timeout: 60_000 });
    return { outcome: 'passed', message: context.log.tail() };
  });
  expect(noGit).toMatchObject({ outcome: 'passed', message: expect.stringContaining('git is not installed') });
});

test("the build's version in package.json does not make the clone dirty", async () => {
  const notes = tempFolder();
  const pipeline = await testPipeline(
    { product: 'p', version: '2.0.0', source: { git: true } },
    { env: { NOTES: notes } },
  );
  const scripts = { build: 'echo $npm_package_version $(git describe --tags --dirty) > "$NOTES/said"' };
  commit(pipeline.folder, { 'package.json': JSON.stringify({ name: 'a', version: '1.0.0', scripts }), 'index.js': '' });
  git(pipeline.folder, 'tag', 'v2');
  await run(pipeline, undefined, { until: 'build' });
  expect(readFileSync(join(notes, 'said'), 'utf8')).toBe('2.0.0 v2\n');
});
