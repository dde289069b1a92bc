import { type Config, findNamed } from '../config/config.js';
import type { BuildState } from '../ledger/state.js';
import { renderVersion } from '../packages/labels.js';

/** A build's version on an automatic feed, whether or not it has got there. Its commands are told the one on internal. */
export function labelOn(config: Config, { build, feeds }: BuildState, feed = 'internal'): string {
  const values = { version: build.version, build: build.number, firstBuild: config.source.startBuild };
  return feeds.get(feed)?.release.version ?? renderVersion(findNamed(config.feeds, 'feed', feed).version, values);
}
