import { newBuild, recordStep, storeFile, testPipeline } from './pipeline.js';
import { packageBytes } from './tarballs.js';

let scopes = 0;

/** A scope that no other test of this file has used, so that they can all share one registry. */
export function freshScope() {
  return `@s${++scopes}`;
}

/** `count` packages. Each depends on the one at half its index, so some may go together and some must wait. */
export function packageTree(scope, count) {
  return Array.from({ length: count }, (_, index) => ({
    name: `${scope}/p${index}`,
    ...(index > 0 && { dependencies: { [`${scope}/p${(index - 1) >> 1}`]: '^1.0.0' } }),
  }));
}

/**
 * A build that has been scraped and built. `packages` is a list of package.json objects, or a map from each edition to
 * one. Each package holds the build's number, so no two builds have the same content.
 */
export async function builtBuild(pipeline, packages, version = '2.1.0') {
  const build = await newBuild(pipeline, version);
  await recordStep(pipeline, build, 'scrape');
  for (const [edition, list] of Object.entries<any>(Array.isArray(packages) ? { default: packages } : packages)) {
    const built = list.map(async ({ files, ...manifest }) => {
      const bytes = packageBytes(manifest, { 'index.js': `module.exports = ${build.number};\n`, ...files });
      return { name: manifest.name, version: '1.0.0', tarball: await storeFile(pipeline, build, 'p.tgz', bytes) };
    });
    await recordStep(pipeline, build, `build/${edition}`, { packages: await Promise.all(built) });
  }
  return build;
}

/** A pipeline whose prerelease and public feeds are both at `url` with open gates, and whose retries do not pause. */
export function feedPipeline(url, token, { feed = {}, config = {}, env = {}, ...options }: any = {}) {
  const shared = { url, ...(token && { tokenEnv: 'FEED_TOKEN' }), requires: [], ...feed };
  const feeds = { prerelease: shared, public: shared, ...config.feeds };
  const quiet = {
    FEED_TOKEN: token,
    npm_config_fetch_retry_mintimeout: '1',
    npm_config_noproxy: '127.0.0.1,localhost',
  };
  return testPipeline({ product: 'lite', ...config, feeds }, { ...options, env: { ...quiet, ...env } });
}

/** The error that `work` must end with. */
export function failureOf(work: Promise<unknown>): Promise<any> {
  return work.then(
    (value) => Promise.reject(new Error(`It did not fail: ${JSON.stringify(value)}`)),
    (error) => error,
  );
}

export function outcomesOf({ packages }) {
  return packages.map(({ outcome }) => outcome);
}
