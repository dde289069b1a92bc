import { type Build, readBuild } from '../../ledger/builds.js';
import { type Pins, readPins } from '../../source/pins.js';
import type { Store } from '../../store/store.js';

export interface ScrapedBuild {
  build: Build;
  pins: Pins;
}

export async function buildBefore(store: Store, { product, previous }: Build): Promise<Build | undefined> {
  return previous === undefined ? undefined : readBuild(store, product, previous);
}

/** `from`, or the nearest build before it on its line, that came from commits and not from an import. */
export async function lastScraped(store: Store, from: Build | undefined): Promise<ScrapedBuild | undefined> {
  for (let build = from; build; build = await buildBefore(store, build)) {
    const pins = await readPins(store, build);
    if (pins) return { build, pins };
  }
  return undefined;
}
