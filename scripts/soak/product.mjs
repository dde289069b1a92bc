import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { $ } from 'zx';

export const FIRST_BUILD = 998;
export const PLATFORMS = ['one', 'two'];
/** Each package, and the sibling that it depends on. */
export const PACKAGES = { core: undefined, sync: 'core', tools: 'sync' };

// No two runs of a build give the same bytes, so packages from different runs can be told apart on a feed.
const BUILD = `
stamp="$SHIPLANE_BUILD $$-$RANDOM$RANDOM"
for name in $PACKAGES; do
  mkdir package && cp "$SHIPLANE_EDITION/$name.json" package/package.json && echo "$stamp" > package/stamp
  tar czf "$SHIPLANE_OUT/$name.tgz" package && rm -r package || exit 1
done`;

/** A test that fails on a marker file, and otherwise leaves its own record of the pass, outside the store. */
const testUnless = (marker, stage) =>
  `test ! -e ce/${marker} && echo "${stage} $SHIPLANE_BUILD $SHIPLANE_PLATFORM" >> "$PASSES"`;

/** Two repositories, a manifest and a pipeline file. The commands cost next to nothing. */
export async function createProduct(folder, { scope, store, feeds, passes }) {
  const manifestOf = (name) =>
    JSON.stringify({
      name: `${scope}/${name}`,
      version: '0.0.0',
      dependencies: PACKAGES[name] && { [`${scope}/${PACKAGES[name]}`]: '*' },
    });
  const git = (repository, ...args) =>
    $({
      quiet: true,
      stdio: ['ignore', 'pipe', 'pipe'],
      cwd: join(folder, repository),
    })`git -c user.name=Soak -c user.email=soak@example.com -c commit.gpgsign=false ${args}`;
  let commits = 0;
  async function commit(repository, files) {
    for (const [name, text] of Object.entries({ ...files, count: String(++commits) })) {
      await (text === undefined
        ? rm(join(folder, repository, name), { force: true })
        : writeFile(join(folder, repository, name), text));
    }
    await git(repository, 'add', '-A');
    await git(repository, 'commit', '-qm', `Change ${commits}`);
  }

  for (const [repository, names] of Object.entries({ ce: ['core', 'sync'], ee: ['tools'] })) {
    await mkdir(join(folder, repository));
    await git(repository, 'init', '-q', '-b', 'main');
    await commit(repository, Object.fromEntries(names.map((name) => [`${name}.json`, manifestOf(name)])));
  }
  await writeFile(
    join(folder, 'manifest.xml'),
    `<manifest><remote name="here" fetch="file://${folder}"/><default remote="here" revision="main"/>
    <project name="ce"/><project name="ee" groups="enterprise,notdefault"/></manifest>`,
  );
  const pipeline = {
    product: 'soak',
    version: '2.1.0',
    store,
    leases: { expiry: '${LEASE_EXPIRY}' },
    source: { manifest: 'manifest.xml', startBuild: FIRST_BUILD, interval: '1s' },
    editions: {
      ce: { run: BUILD, env: { PACKAGES: 'core sync' } },
      ee: { run: BUILD, env: { PACKAGES: 'tools' }, groups: ['default', 'enterprise'] },
    },
    platforms: Object.fromEntries(PLATFORMS.map((name) => [name, {}])),
    unit: { source: { run: testUnless('BROKEN', 'unit'), env: { PASSES: passes } } },
    functional: { suites: { all: { run: testUnless('BUG', 'functional'), env: { PASSES: passes } } } },
    feeds: Object.fromEntries(Object.entries(feeds).map(([name, url]) => [name, { url, tokenEnv: 'FEED_TOKEN' }])),
  };
  await writeFile(join(folder, 'shiplane.yaml'), JSON.stringify(pipeline, null, 2));

  return {
    /** 'good', 'broken' (fails the unit tests) or 'buggy' (fails the functional ones). */
    change: (kind) =>
      commit('ce', { BROKEN: kind === 'broken' ? '' : undefined, BUG: kind === 'buggy' ? '' : undefined }),
  };
}
