import { basename } from 'node:path';
import { claimBuild, readLatestBuild } from '../../../src/ledger/builds.js';
import { claimVersion } from '../../../src/ledger/claims.js';
import { buildFolder } from '../../../src/ledger/keys.js';
import { appendFact } from '../../../src/ledger/ledger.js';
import { createBuildPlan } from '../../../src/ledger/plan.js';
import { getInputDigests, loadBuildState, packageDigests } from '../../../src/ledger/state.js';
import { putArtifact } from '../../../src/store/artifacts.js';
import { packageBytes } from '../files/tarballs.js';

interface BuildOptions {
  /** The build's own version. With `versions`, the default is that of the first raised package. */
  version?: string;
  /**
   * Records the scrape and the build, with these packages: a list, or a map from each edition to a list. Each is a
   * package.json, which needs only a name. It may also have `files` to add, or the `bytes` of its whole tarball.
   */
  packages?: any[] | Record<string, any[]>;
  /** The bytes of the scraped source. */
  source?: string | Uint8Array;
  /**
   * Records the packages' versions as chosen with these settings, such as INDEPENDENT. A package with `raised: false`
   * has the version of its last release.
   */
  versions?: object;
  /** The results of later steps, by their ids, as for `recordStep`. */
  steps?: Record<string, object>;
  /** Records the build as published on these feeds, with its `-bNNNN` label. No registry is asked. */
  feeds?: string[];
}

export const INDEPENDENT = { mode: 'independent', bump: 'commits', ranges: 'keep' };

/** Writes the next build into the store, without running anything. With no options, it has a number and no step done. */
export async function makeBuild(pipeline, options: BuildOptions = {}) {
  const { packages, source, steps = {}, feeds = [] } = options;
  const editions = Array.isArray(packages) ? { default: packages } : (packages ?? {});
  const build = await claimNumber(pipeline, options, Object.values(editions).flat());

  if (packages) {
    const tarball = source && (await storeFile(pipeline, build, 'source.tar.gz', source));
    await recordStep(pipeline, build, 'scrape', tarball ? { source: { tarball } } : {});
  }
  for (const [edition, list] of Object.entries(editions)) {
    const stored = await Promise.all(list.map((pkg) => storePackage(pipeline, build, pkg)));
    await recordStep(pipeline, build, `build/${edition}`, { packages: stored });
  }

  // As in a real run, a build reaches internal before its tests, and the other feeds after them.
  const label = `${build.version}-b${String(build.number).padStart(4, '0')}`;
  if (feeds.includes('internal')) await recordRelease(pipeline, build, 'internal', label);
  for (const [id, result] of Object.entries(steps)) await recordStep(pipeline, build, id, result);
  for (const feed of feeds) if (feed !== 'internal') await recordRelease(pipeline, build, feed, label);
  return build;
}

async function claimNumber({ store, config }, { version, versions }: BuildOptions, packages) {
  const chosen: any = versions && { ...versions, packages: packages.map(toChosenVersion) };
  const leading = chosen && (chosen.packages.find(({ raised }) => raised) ?? chosen.packages[0]);
  const draft = {
    version: version ?? leading?.version ?? '2.1.0',
    versions: chosen,
    origin: 'scrape' as const,
    fingerprint: crypto.randomUUID(),
    plan: createBuildPlan(config),
  };
  return (await claimBuild(store, config, draft, await readLatestBuild(store, config))).build;
}

function toChosenVersion({ name, version, raised = true, hasCommits = raised }: any) {
  return { name, project: '.', folder: name, version, raised, hasCommits, last: raised ? undefined : { version } };
}

/** A raised package's index.js holds the build's number, so no two builds have the same content. */
async function storePackage(pipeline, build, { files, bytes, raised = true, hasCommits: _, ...packageJson }) {
  const { name, version = '1.0.0' } = packageJson;
  const index = `module.exports = ${raised ? build.number : 0};\n`;
  const content = bytes ?? packageBytes(packageJson, { 'index.js': index, ...files });
  const tarball = await storeFile(pipeline, build, `${basename(name)}.tgz`, content);
  return { name, version, tarball, ...(build.versions && { registryRanges: [] }) };
}

/** Writes a step's result into the ledger: a pass, unless `result` says otherwise. Its `log` may be given as text. */
export async function recordStep(pipeline, build, id, { log, ...result }: any = {}) {
  const state = await loadBuildState(pipeline, build);
  const at = new Date().toISOString();
  const about = getInputDigests(pipeline.config, state, state.steps.find((step) => step.id === id)!);
  await appendFact(pipeline.store, build, {
    kind: 'step',
    step: id,
    outcome: 'passed',
    about,
    at,
    startedAt: at,
    machine: 'test',
    log: typeof log === 'string' ? await storeLog(pipeline, build, id, log) : log,
    ...result,
  });
}

/** Writes a person's or a promotion's fact about a build's packages. */
export async function recordFact(pipeline, build, fact) {
  const about = packageDigests(await loadBuildState(pipeline, build));
  await appendFact(pipeline.store, build, { about, at: new Date().toISOString(), by: 'tester', ...fact });
}

/** Claims `version` on a feed, and records the build as published there. */
export async function recordRelease(pipeline, build, feed, version, more = {}) {
  const state = await loadBuildState(pipeline, build);
  const packages = state.packages.map(({ name, tarball }) => ({ name, tarball, integrity: '' }));
  await claimVersion(pipeline.store, build, feed, version);
  const release = { kind: 'release', status: 'published', feed, version, tag: feed, packages };
  await recordFact(pipeline, build, { ...release, ...more });
}

export function storeFile({ store }, build, name, bytes, folder = 'packages') {
  return putArtifact(store, `${buildFolder(build)}/${folder}`, name, Buffer.from(bytes));
}

export function storeLog(pipeline, build, name, text) {
  return storeFile(pipeline, build, `${name.replaceAll('/', '~')}.log`, text, 'logs');
}

/** The stored tarball of a build's first package. */
export async function tarballOf(pipeline, build) {
  return (await loadBuildState(pipeline, build)).packages[0]!.tarball;
}
