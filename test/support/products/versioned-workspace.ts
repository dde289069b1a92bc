import { tempFolder } from '../files/folders.js';
import { commit, git } from '../files/git.js';
import { packageBytes } from '../files/tarballs.js';
import { freshScope, PACK_MEMBERS } from '../rig/packages.js';
import { feedPipeline } from '../rig/pipeline.js';

/** The files of an npm workspace. Each member is its package.json, or just its version. */
export function workspaceFiles(scope, members) {
  const files = Object.entries<any>(members).flatMap(([name, fields]) => [
    [
      `packages/${name}/package.json`,
      { name: `${scope}/${name}`, ...(typeof fields === 'string' ? { version: fields } : fields) },
    ],
    [`packages/${name}/index.js`, ''],
  ]);
  const all = [['package.json', { private: true, workspaces: ['packages/*'] }], ...files];
  return Object.fromEntries(all.map(([path, content]) => [path, content && JSON.stringify(content, null, 2)]));
}

/** A repository with a workspace in a scope of its own, and a pipeline whose public feed is `registry`. */
export async function versionedWorkspace(registry, versions, members, { config = {}, files = {} }: any = {}) {
  const scope = freshScope();
  const repo = tempFolder();
  const first = commit(
    repo,
    { ...workspaceFiles(scope, typeof members === 'function' ? members(scope) : members), ...files },
    'feat!: begin',
  );
  const open = (more = {}) =>
    feedPipeline(registry.url, registry.token, {
      config: { source: { repo }, versions, editions: { default: { run: PACK_MEMBERS } }, ...config, ...more },
    });
  const pipeline = await open();
  let edits = 0;
  return {
    scope,
    repo,
    first,
    pipeline,
    open,
    git: (...args) => git(repo, ...args),
    /** Commits a change to each of these members, or to none. */
    change: (message, ...names) =>
      commit(repo, Object.fromEntries(names.map((name) => [`packages/${name}/index.js`, `// ${++edits}`])), message),
    /** Publishes a member as another tool would have. */
    seed(name, version, fields = {}) {
      const manifest = { name: `${scope}/${name}`, version, ...fields };
      return registry.publish(manifest, packageBytes(manifest, { 'index.js': '' }));
    },
    /** Scrapes, and gives each member's version. One that is not raised is in brackets. */
    async choose(on = pipeline, options = {}) {
      const { scrape } = await import('../../../src/stages/scrape/scrape.js');
      const { versions } = await scrape(on, options);
      const show = ({ version, raised }) => (raised ? version : `(${version})`);
      return Object.fromEntries(versions!.packages.map((pkg) => [pkg.name.split('/')[1], show(pkg)]));
    },
    async release(reference = 'latest', on = pipeline) {
      const { build } = await import('../../../src/commands/stage.js');
      const { promote } = await import('../../../src/release/promote/promote.js');
      await build(on, reference);
      return promote(on, reference, { to: 'public' });
    },
  };
}
