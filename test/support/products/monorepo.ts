import { join } from 'node:path';
import { openPipeline } from '../../../src/commands/open.js';
import { tempFolder } from '../files/folders.js';
import { commit, git } from '../files/git.js';
import { PACK } from '../rig/packages.js';

export const changeset = (releases, summary) =>
  `---\n${Object.entries(releases)
    .map(([name, type]) => `"${name}": ${type}\n`)
    .join('')}---\n\n${summary}\n`;

/** A clone of a workspace in which `SCOPE/b` depends on `SCOPE/a`, with its remote. It builds without npm. */
export function monorepo(scope, config, env = {}) {
  const [folder, origin] = [tempFolder(), join(tempFolder(), 'origin.git')];
  const editions = { default: { run: `${PACK} pack packages/a; pack packages/b` } };
  commit(folder, {
    'shiplane.yaml': { product: 'mono', editions, ...config },
    'package.json': { private: true, workspaces: ['packages/*'] },
    'packages/a/package.json': { name: `${scope}/a`, version: '1.0.0' },
    'packages/b/package.json': { name: `${scope}/b`, version: '2.0.0', dependencies: { [`${scope}/a`]: '^1.0.0' } },
  });
  git(folder, 'clone', '-q', '--bare', '.', origin);
  git(folder, 'remote', 'add', 'origin', origin);
  const warnings: string[] = [];
  const onEvent = (event) => event.type === 'warning' && warnings.push(event.message);
  const open = () => openPipeline({ cwd: folder, env: { ...process.env, ...env }, onEvent });
  return {
    folder,
    origin,
    warnings,
    open,
    /** Builds the head, and promotes it to public. */
    async release() {
      const { run } = await import('../../../src/commands/run.js');
      const { promote } = await import('../../../src/release/promote/promote.js');
      const pipeline = await open();
      return promote(pipeline, (await run(pipeline, undefined, { until: 'build' })).number, { to: 'public' });
    },
  };
}
