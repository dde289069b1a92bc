import { failed, type ShiplaneError, unfinished } from '../../errors.js';
import { withWorkFolder } from '../../folders.js';
import { type Build, buildId, prunedError } from '../../ledger/builds.js';
import { describeDifferences } from '../../packages/compare.js';
import { type BuildReference, findState, type Pipeline } from '../pipeline.js';
import { type StoreProof, verifyStore } from './artifacts.js';
import { type FeedFinding, type FeedProof, verifyFeeds } from './feeds.js';

export interface VerifyResult {
  build: string;
  verified: boolean;
  store: StoreProof;
  /** The feeds that the build has reached. */
  feeds: Record<string, FeedProof>;
}

/**
 * Proves that what each feed serves is the build that was tested, and that the store has not changed. It writes nothing.
 * If anything differs or could not be checked, it throws, and the error's `result` is the whole document.
 */
export async function verify(pipeline: Pipeline, reference?: BuildReference): Promise<VerifyResult> {
  const state = await findState(pipeline, reference);
  const { build } = state;
  if (state.pruned) throw prunedError(build);
  const store = await verifyStore(pipeline, state);
  const findings = await withWorkFolder((folder) => verifyFeeds(pipeline, state, folder));
  const error = mismatch(build, store, findings) ?? incomplete(build, findings);
  const feeds = Object.fromEntries(findings.map(({ feed, version, packages }) => [feed, { version, packages }]));
  const result = { build: buildId(build), verified: error === undefined, store, feeds };
  if (error) throw error.withResult(result);
  return result;
}

function mismatch(build: Build, { damaged }: StoreProof, findings: FeedFinding[]): ShiplaneError | undefined {
  const inStore = damaged.map(({ name, location, outcome }) => {
    const what = outcome === 'changed' ? 'changed in the store' : 'is missing from the store';
    return `${name ?? 'a file'} ${what}: ${location}`;
  });
  const onFeeds = findings.flatMap(({ feed, version, packages }) =>
    packages
      .filter(({ outcome }) => outcome === 'differs' || outcome === 'missing')
      .map(
        ({ name, message, differences }) =>
          `${name}@${version} on ${feed}: ${message ?? describeDifferences(differences)}`,
      ),
  );
  const hints = [
    ...(onFeeds.length > 0 ? ['Find out who changed the feed. `shiplane rollback` withdraws a release.'] : []),
    ...(inStore.length > 0 ? ["Restore the store's files from a backup, or make a new build."] : []),
  ];
  if (hints.length === 0) return undefined;
  const message = [`${buildId(build)} is not what was built and tested`, ...inStore, ...onFeeds].join('\n  ');
  return failed('verify-failed', message, hints.join(' '));
}

function incomplete(build: Build, findings: FeedFinding[]): ShiplaneError | undefined {
  const open = findings.find(({ packages }) => packages.some(({ outcome }) => outcome === 'unchecked'));
  if (!open) return undefined;
  const hint = `Finish it: shiplane promote ${build.number} --to ${open.feed}`;
  return open.error ?? unfinished('release-unfinished', `${buildId(build)} is only partly on ${open.feed}`, hint);
}
