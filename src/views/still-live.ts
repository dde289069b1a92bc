// A rejection unpublishes nothing. This finds what users still get of a rejected build, and how to withdraw it.

import type { Config } from '../config/config.js';
import { hasCode } from '../core/errors.js';
import { quoteShellWord } from '../core/text.js';
import { type Build, isOnLine } from '../ledger/builds.js';
import { findBranchOfLine } from '../ledger/line-builds.js';
import { type FeedRelease, isSuperseded, listLivePackages, type ReleasePackage } from '../ledger/release.js';
import { iterateReleases, type ReleaseOnFeed } from '../ledger/releases.js';
import { type BuildState, isPublished } from '../ledger/state.js';
import type { Store } from '../store/store.js';

export interface StillLive {
  /** The packages whose tag is still on the build. */
  packages: string[];
  /** The command that withdraws them. */
  command: string;
  /** What to know before running it. */
  note?: string;
}

interface Ledger {
  store: Store;
  config: Config;
}

/** `tagged` are the packages whose tag is on the build, if the registry was asked. Otherwise the ledger is followed. */
export async function findStillLive(
  ledger: Ledger,
  { build }: BuildState,
  release: FeedRelease,
  tagged?: string[],
): Promise<StillLive | undefined> {
  const later: ReleaseOnFeed[] = [];
  const listLive = (): ReleasePackage[] =>
    tagged
      ? release.packages.filter(({ name }) => tagged.includes(name))
      : listLivePackages(release).filter((pkg) => followTag(pkg, later) === pkg.version);
  for await (const found of iterateLaterReleases(ledger, build, release)) {
    later.push(found);
    // Only a rollback gives a tag back, and that of a higher release would have been seen by now.
    if (listLive().length === 0 && !later.some(({ rollback }) => rollback)) break;
  }
  const packages = listLive().map(({ name }) => name);
  if (packages.length === 0) return undefined;

  const isLate = (found: ReleaseOnFeed): boolean =>
    found.release.packages.every((pkg) => isSuperseded(found.state.build, pkg, build, release));
  const onLine = later.filter((found) => sharesLine(ledger, build, found.state.build) && !isLate(found));
  const { flags, note } = await chooseFlags(ledger, build, release.feed, packages, onLine);
  const { config } = ledger;
  // Without the flag, the command would withdraw the release of whatever is checked out.
  const branch = (config.ref || !isOnLine(build, config)) && findBranchOfLine(config, build);
  if (branch) flags.push('--branch', branch);
  const notes = [!branch && !isOnLine(build, config) && `Use the pipeline file of the line "${build.line}".`, note];
  const command = ['shiplane', 'rollback', '--feed', release.feed, ...flags].map(quoteShellWord).join(' ');
  return { packages, command, note: notes.filter(Boolean).join(' ') || undefined };
}

/** The builds of an older store's `HEAD` may be of several branches, and the pipeline knows which are its own. */
function sharesLine({ config }: Ledger, build: Build, other: Build): boolean {
  return isOnLine(other, isOnLine(build, config) ? config : build);
}

/** The other releases that were promoted or rolled back since this one was first promoted, or that supersede it, highest first. */
async function* iterateLaterReleases(ledger: Ledger, build: Build, own: FeedRelease): AsyncGenerator<ReleaseOnFeed> {
  const [since = own.at] = own.packages.map(({ at }) => at).sort();
  let isBelow = false;
  for await (const found of iterateReadable(ledger, own.feed)) {
    if (found.state.build.number === build.number) isBelow = true;
    else if ([found.release, found.rollback].some((fact) => fact && fact.at > since)) yield found;
    else if (own.packages.some((pkg) => isSuperseded(build, pkg, found.state.build, found.release))) yield found;
    else if (isBelow) return;
  }
}

/** It ends at a damaged build, which must not make this one unreadable too. */
async function* iterateReadable(ledger: Ledger, feed: string): AsyncGenerator<ReleaseOnFeed> {
  try {
    yield* iterateReleases(ledger, feed);
  } catch (error) {
    if (!hasCode(error, 'store-damaged')) throw error;
  }
}

/** The version to which the last promotion or rollback moved a package's tag. */
function followTag(own: ReleasePackage, later: readonly ReleaseOnFeed[]): string {
  const moves = later
    .flatMap(({ release }) => release.packages)
    .filter(({ name, tag, status }) => name === own.name && tag === own.tag && status !== 'started')
    .map(({ version, at, rollback }) => {
      const target = rollback?.packages?.find(({ name }) => name === own.name)?.version ?? rollback?.to;
      return { version: target ?? version, at: rollback?.at ?? at };
    });
  return moves.reduce((last, move) => (move.at > last.at ? move : last), own).version;
}

/** `rollback` withdraws its line's newest release. These flags get it past the `later` ones, where any can. */
async function chooseFlags(
  ledger: Ledger,
  build: Build,
  feed: string,
  names: string[],
  later: readonly ReleaseOnFeed[],
): Promise<{ flags: string[]; note?: string }> {
  const listShared = ({ release }: ReleaseOnFeed): ReleasePackage[] =>
    release.packages.filter(({ name }) => names.includes(name));
  const overlapping = later.filter((found) => listShared(found).length > 0);
  const flags = later.length > overlapping.length ? names.flatMap((name) => ['--package', name]) : [];
  const standing = overlapping.find((found) => listShared(found).some(({ status }) => status !== 'withdrawn'));
  if (standing) return { flags, note: `This withdraws the newer build ${standing.state.build.number} first.` };
  if (overlapping.length === 0) return { flags };

  // The tag came back to this build by a rollback, which the same command would only finish again.
  let isBelow = false;
  for await (const found of iterateReadable(ledger, feed)) {
    const { state } = found;
    if (isBelow && isPublished(state, feed) && !state.rejection && sharesLine(ledger, build, state.build))
      return { flags: [...flags, '--to', String(state.build.number)] };
    isBelow ||= state.build.number === build.number;
  }
  return { flags: [...flags, '--to', 'BUILD'], note: 'Its line has no earlier good release to name as BUILD.' };
}
