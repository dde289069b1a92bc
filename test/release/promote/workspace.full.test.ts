import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { prune } from '../../../src/commands/prune.js';
import { run } from '../../../src/commands/run.js';
import { serve } from '../../../src/commands/serve.js';
import { openFeed } from '../../../src/feeds/feed.js';
import { promote } from '../../../src/release/promote/promote.js';
import { verify } from '../../../src/release/verify.js';
import { tempFolder } from '../../support/files/folders.js';
import { shiplaneOk, start, versionedWorkspace } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

const PRINT_VERSIONS = `node -p 'process.env.SHIPLANE_PACKAGES.split(" ").map((name) => require(name + "/package.json").version).join()'`;

test('a workspace with independent versions goes from its commits through every command', async () => {
  const notes = tempFolder();
  const unit = { package: { cwd: 'tests', run: `${PRINT_VERSIONS} >> ${notes}/installed` } };
  const members = (scope) => ({
    app: { version: '0.3.0', dependencies: { [`${scope}/core`]: '^4.0.0' } },
    core: '4.1.0',
  });
  const options = { config: { unit }, files: { 'tests/package.json': '{}' } };
  const workspace = await versionedWorkspace(registry, { mode: 'independent', bump: 'commits' }, members, options);
  const { pipeline, scope } = workspace;
  const [app, core] = [`${scope}/app`, `${scope}/core`];
  const output = join(notes, 'output');
  const cli = async (...args) =>
    (await shiplaneOk(args, { cwd: pipeline.folder, env: { ...pipeline.env, GITHUB_OUTPUT: output } })).stdout;
  await workspace.seed('core', '4.1.0', { gitHead: workspace.first });
  await workspace.seed('app', '0.3.0', { gitHead: workspace.first });

  workspace.change('fix: start faster', 'app');
  await run(pipeline);
  const head = workspace.change('feat: add colours', 'app');
  await run(pipeline);
  expect(readFileSync(join(notes, 'installed'), 'utf8')).toBe('0.3.1-b0001,4.1.1-b0001\n0.4.0-b0002,4.1.1-b0002\n');

  expect(await cli('promote', `${core}@4.1.1-b0002`, '--to', 'public')).toMatch(
    /app +0\.4\.0 +published\n.*core +4\.1\.0 +unchanged/,
  );
  expect(readFileSync(output, 'utf8')).toContain(JSON.stringify([{ name: app, version: '0.4.0' }]));
  expect((await registry.packument(app)).versions['0.4.0']).toMatchObject({
    gitHead: head,
    // As changesets would leave it: core is still at the version that its package.json declares.
    dependencies: { [core]: '^4.0.0' },
  });
  const user = { cwd: tempFolder({ 'package.json': {} }), env: { npm_config_cache: tempFolder() } };
  await start('npm', ['install', app, '--registry', registry.url, '--no-audit'], user).done;
  expect(JSON.parse(readFileSync(join(user.cwd, 'node_modules', core, 'package.json'), 'utf8')).version).toBe('4.1.0');

  const status = await cli('status', `${app}@0.4.0`);
  expect(status).toContain(`Released as ${app}@0.4.0`);
  expect(status).toMatch(/core +4\.1\.0 +not raised +4\.1\.1-b0002 +4\.1\.1-b0002 +unchanged/);
  expect(await cli('diff', '1', '2')).toContain(`Versions\n  ${app}  0.3.1 → 0.4.0\n`);

  const controller = new AbortController();
  const { addresses, stopped } = await serve({ ...pipeline, signal: controller.signal }, { port: 0 });
  onTestFinished(() => {
    controller.abort();
    return stopped;
  });
  const read = async (path) => (await fetch(new URL(path, addresses.url))).text();
  expect(await read('/')).toContain(`${app}@0.4.0</a>`);
  expect(await read('/builds/2')).toContain(`npm install ${app}@0.4.0-b0002 ${core}@4.1.1-b0002`);

  workspace.change('docs: reword');
  await run(pipeline);
  expect(await cli('status', '3')).toMatch(/public +- +no package is raised/);
  expect((await promote(pipeline, 3, { to: 'public' })).packages.map(({ outcome }) => outcome)).toEqual([
    'unchanged',
    'unchanged',
  ]);
  expect((await prune(pipeline, { keep: 0, unpublish: true })).pruned).toMatchObject([{ build: '4.1.0-1' }]);
  const { versions } = await (await openFeed(pipeline, 'internal')).fetchPackument(core);
  expect([...versions.keys()]).toEqual(['4.1.1-b0002', '4.1.1-b0003']);
  expect((await verify(pipeline, 2)).verified).toBe(true);
});
