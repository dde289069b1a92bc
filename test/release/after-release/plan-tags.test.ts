import { expect, test } from 'vitest';
import { loadBuildState } from '../../../src/ledger/state.js';
import { planTags } from '../../../src/release/after-release/plan-tags.js';
import { makeBuild, recordRelease, testPipeline } from '../../support/rig.js';

const project = (path, repository, ref): any => ({
  path,
  name: path,
  url: `https://github.com/${repository}`,
  commit: 'a'.repeat(40),
  ref,
});
const projects = [
  project('core', 'acme/core', 'refs/heads/main'),
  project('core-again', 'acme/core', 'refs/heads/old'),
  project('zlib', 'other/zlib', 'refs/tags/v1.3'),
  project('fork', 'other/fork', 'refs/heads/main'),
];

test.each([
  [{ versions: { tag: 'v{version}' } }, ['core', 'fork']],
  [{ github: {} }, ['core', 'fork']],
  [{ github: { repository: 'acme/core' } }, ['core']],
  [{ github: { repository: 'acme/core' }, versions: { tag: 'v{version}' } }, ['core']],
])("with %j, the product's tag goes once to each of the team's repositories", async (config, paths) => {
  const feeds = { public: { url: 'http://127.0.0.1:1/' } };
  const pipeline = await testPipeline({ product: 'lite', source: { manifest: 'default.xml' }, feeds, ...config });
  const build = await makeBuild(pipeline, { packages: [{ name: 'core' }] });
  await recordRelease(pipeline, build, 'public', '2.1.0', { url: feeds.public.url });
  const planned = planTags(pipeline, await loadBuildState(pipeline, build), 'public', projects);
  expect(planned.map(({ tag, projects }) => [tag, projects.map(({ path }) => path)])).toEqual([['v2.1.0', paths]]);
});
