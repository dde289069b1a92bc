import { execFileSync } from 'node:child_process';
import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { findBuildState } from '../../../src/engine/context.js';
import { tempFolder, writeFiles } from '../files/folders.js';
import { commit, git } from '../files/git.js';
import { testPipeline } from '../rig/pipeline.js';

/** No such server exists: git's `insteadOf` leads it to a folder, so that real fetches happen with no network. */
export const GIT_SERVER = 'https://git.invalid/org';

export function gitSettings(settings: Record<string, string> | string[][]) {
  const pairs = Array.isArray(settings) ? settings : Object.entries(settings);
  const variables = pairs.flatMap(([key, value], index) => [
    [`GIT_CONFIG_KEY_${index}`, key],
    [`GIT_CONFIG_VALUE_${index}`, value],
  ]);
  return { GIT_CONFIG_COUNT: String(pairs.length), ...Object.fromEntries(variables) };
}

export function manifestOf(projects, fetch = GIT_SERVER) {
  return `<manifest>\n<remote name="origin" fetch="${fetch}"/><default remote="origin" revision="main"/>\n${projects}\n</manifest>\n`;
}

/** A folder of repositories, each made from its files, with a cache of its own. */
export function gitServer(repositories = {}, settings = {}) {
  const root = tempFolder();
  const at = (name) => join(root, name);
  const push = (name, files = {}, message?) => commit(at(name), files, message);
  const heads = Object.fromEntries(Object.entries(repositories).map(([name, files]) => [name, push(name, files)]));
  const env = {
    XDG_CACHE_HOME: tempFolder(),
    ...gitSettings({ [`url.file://${root}/.insteadOf`]: `${GIT_SERVER}/`, ...settings }),
  };
  /** A pipeline on a manifest of `projects`. */
  async function pipeline(
    projects,
    { source = {}, config = {}, fetch = GIT_SERVER, env: more = {}, signal }: any = {},
  ) {
    const written = { product: 'lite', version: '2.1.0', source: { manifest: 'default.xml', ...source }, ...config };
    const files = { 'default.xml': manifestOf(projects, fetch) };
    const opened = await testPipeline(written, { files, env: { ...env, ...more }, signal });
    return { ...opened, rewrite: (next) => writeFiles(opened.folder, { 'default.xml': manifestOf(next, fetch) }) };
  }
  return { root, at, push, heads, env, pipeline, git: (name, ...args) => git(at(name), ...args) };
}

/** Each file and link under `folder`: its text, `*text` if it is executable, `-> target`, or `/` for an empty folder. */
export function treeOf(folder, under = ''): Record<string, string> {
  const names = readdirSync(join(folder, under)).filter((name) => name !== '.git');
  if (names.length === 0 && under) return { [under]: '/' };
  const entries = names.flatMap((name) => {
    const path = under ? `${under}/${name}` : name;
    const stats = lstatSync(join(folder, path));
    if (stats.isDirectory()) return Object.entries(treeOf(folder, path));
    if (stats.isSymbolicLink()) return [[path, `-> ${readlinkSync(join(folder, path))}`]];
    return [[path, (stats.mode & 0o100 ? '*' : '') + readFileSync(join(folder, path), 'latin1')]];
  });
  return Object.fromEntries(entries);
}

/** What an edition with `groups` sees of a build. */
export async function editionTree(pipeline, groups = ['default'], build?) {
  const { unpackSource } = await import('../../../src/source/archive/unpack.js');
  const folder = tempFolder();
  await unpackSource(pipeline.store, (await findBuildState(pipeline, build)).source!, groups, folder);
  return treeOf(folder);
}

/** What the system's tar makes of a scrape's tarball, without the pinned manifest. */
export function untarred({ source }) {
  const folder = tempFolder();
  execFileSync('tar', ['-xzf', source.location, '-C', folder]);
  const { '.shiplane/manifest.xml': _manifest, ...tree } = treeOf(folder);
  return tree;
}

export function pinnedManifest({ source }) {
  return readFileSync(source.location.replace('-source.tar.gz', '-manifest.xml'), 'utf8');
}

/** Makes git log the commands that it runs. The result gives those since it was last asked, such as `ls-remote …`. */
export function gitTrace() {
  const folder = tempFolder({ trace: '' });
  const commands = () => {
    const lines = [...readFileSync(join(folder, 'trace'), 'utf8').matchAll(/built-in: git (.*)/g)];
    writeFiles(folder, { trace: '' });
    return lines.map(([, command]) => command);
  };
  return {
    env: { GIT_TRACE: join(folder, 'trace') },
    commands,
    text: () => readFileSync(join(folder, 'trace'), 'utf8'),
  };
}
