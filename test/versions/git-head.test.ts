import { expect, test } from 'vitest';
import { openPipeline } from '../../src/commands/open.js';
import { run } from '../../src/commands/run.js';
import { tempFolder, writeFiles } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import { freshScope, PACK } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

const registry = await startRegistry();

test("each package of a manifest has its own project's commit as gitHead, with no `versions` to say which", async () => {
  const [folder, scope] = [tempFolder(), freshScope()];
  const manifestOf = (name, more = {}) => ({ name: `${scope}/${name}`, version: '1.0.0', ...more });
  const core = commit(`${folder}/repos/core`, { 'package.json': manifestOf('core', { repository: 'upstream/fork' }) });
  const tools = commit(`${folder}/repos/tools`, {
    'package.json': { private: true, workspaces: ['packages/*'] },
    'packages/cli/package.json': manifestOf('cli'),
  });
  const makeLoose = `mkdir loose; echo '${JSON.stringify(manifestOf('loose'))}' > loose/package.json`;
  writeFiles(folder, {
    'default.xml': `<manifest><remote name="o" fetch="file://${folder}/repos/"/><default remote="o" revision="main"/>
      <project name="core"/><project name="tools" path="deep/tools"/></manifest>`,
    'shiplane.yaml': {
      product: 'p',
      version: '1.0.0',
      source: { manifest: 'default.xml' },
      editions: { default: { run: `${PACK} ${makeLoose}; pack core; pack deep/tools/packages/cli; pack loose` } },
      feeds: { internal: { url: registry.url, tokenEnv: 'FEED_TOKEN' } },
    },
  });
  const pipeline = await openPipeline({ cwd: folder, env: { ...process.env, FEED_TOKEN: registry.token } });
  await run(pipeline, undefined, { until: 'internal' });

  const gitHeadOf = async (name) => (await registry.packument(`${scope}/${name}`)).versions['1.0.0-b0001'].gitHead;
  expect(await Promise.all(['core', 'cli', 'loose'].map(gitHeadOf))).toEqual([core, tools, undefined]);
});
