import { join } from 'node:path';
import { isAutomaticFeed } from '../config/stage.js';
import { failed, gateShut } from '../core/errors.js';
import { mapParallel } from '../core/parallel.js';
import { openFeed } from '../feeds/feed.js';
import { buildId } from '../ledger/builds.js';
import type { FeedRelease } from '../ledger/release.js';
import { type BuildState, isPublished } from '../ledger/state.js';
import { readPackage } from '../packages/read.js';
import { toPackageJson } from '../project/package-json.js';
import type { FetchedPackage } from '../toolchain/install-packages.js';
import type { Pipeline } from './context.js';

/** The build's release on a feed, which tests of its packages need. */
export function requirePublishedRelease(state: BuildState, feed: string): FeedRelease {
  const release = state.feeds.get(feed)?.release;
  if (release && isPublished(state, feed)) return release;
  const { number } = state.build;
  const automatic = `${feed === 'internal' ? 'build' : 'run'} ${number}`;
  const command = isAutomaticFeed(feed) ? automatic : `promote ${number} --to ${feed}`;
  throw gateShut(
    `${buildId(state.build)} is not on the feed ${feed}, which this stage needs`,
    `Put it there: shiplane ${command}`,
  );
}

/** Downloads a release from its feed into `folder`. Each tarball must be the one that the ledger recorded. */
export async function downloadRelease(
  pipeline: Pipeline,
  release: FeedRelease,
  folder: string,
): Promise<FetchedPackage[]> {
  const feed = await openFeed(pipeline, release.feed);
  return mapParallel(release.packages, 8, async ({ name, version, integrity }, index) => {
    const file = join(folder, `${index}.tgz`);
    const listed = (await feed.fetchPackument(name)).versions.get(version);
    const actual = listed && (await feed.download(listed, file));
    if (actual !== integrity) {
      const fault = actual === undefined ? 'is gone from' : 'is not the package that was published to';
      const hint = `\`shiplane verify ${name}@${version}\` compares the feed with the build.`;
      throw failed('feed-mismatch', `${name}@${version} ${fault} the feed ${release.feed}`, hint);
    }
    return { name, file, integrity, packageJson: toPackageJson((await readPackage(file)).packageJson) };
  });
}
