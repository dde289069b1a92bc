// A rejection unpublishes nothing. This finds what users still get of a rejected build, and how to withdraw it.
import type { Config } from '../config/config.js';
import { quoteShellWord } from '../core/text.js';
import { type FeedRelease, listLivePackages, type ReleasePackage } from '../ledger/release.js';
import { iterateReleases, type ReleaseOnFeed } from '../ledger/releases.js';
import type { BuildState } from '../ledger/state.js';
import type { Store } from '../store/store.js';

export interface StillLive {
  /** The packages whose tag is still on the build. */
  packages: string[];
  /** The command that withdraws them. */
  command: string;
  /** What to know before running it. */
  note?: string;
}

/** `tagged` are the packages whose tag is on the build, if the registry was asked. Otherwise the ledger is followed. */
export async function findStillLive(
  ledger: { store: Store; config: Config },
  { build }: BuildState,
  release: FeedRelease,
  tagged?: string[],
): Promise<StillLive | undefined> {
  let live = tagged ? release.packages.filter(({ name }) => tagged.includes(name)) : listLivePackages(release);
  const newer: ReleaseOnFeed[] = [];
  for await (const found of iterateReleases(ledger, release.feed)) {
    if (live.length === 0 || found.state.build.number === build.number) break;
    newer.push(found);
    if (!tagged) live = live.filter((pkg) => !findTagHolder(pkg, newer).isNewer);
  }
  if (!tagged) live = live.filter((pkg) => findTagHolder(pkg, newer).isOwn);
  if (live.length === 0) return undefined;

  const packages = live.map(({ name }) => name);
  const onLine = newer.filter(({ state }) => state.build.line === build.line);
  const hasAny = ({ release: other }: ReleaseOnFeed): boolean =>
    other.packages.some(({ name, status }) => packages.includes(name) && status !== 'withdrawn');
  const first = onLine.find(hasAny)?.state.build.number;
  const selection = onLine.length > 0 && !first ? packages.map((name) => ` --package ${quoteShellWord(name)}`) : [];
  const notes = [
    build.line !== ledger.config.line && `Use the pipeline file of the line "${build.line}".`,
    first && `A rollback takes the line's newest release, so it withdraws build ${first} first.`,
  ];
  const command = `shiplane rollback --feed ${release.feed}${selection.join('')}`;
  return { packages, command, note: notes.filter(Boolean).join(' ') || undefined };
}

/**
 * Follows a package's tag down through the `newer` releases, highest first. A rollback names the version that it went
 * to, and so passes over the releases between. With neither answer, the tag was moved to some other version.
 */
function findTagHolder(own: ReleasePackage, newer: readonly ReleaseOnFeed[]): { isNewer?: true; isOwn?: boolean } {
  let moved: { to: string; at: string } | undefined;
  const hadTag = ({ version, at }: ReleasePackage): boolean => !moved || moved.to === version || at > moved.at;
  for (const { release } of newer) {
    const pkg = release.packages.find(({ name, tag }) => name === own.name && tag === own.tag);
    if (!pkg || pkg.status === 'started' || !hadTag(pkg)) continue;
    if (!pkg.rollback) return { isNewer: true };
    const { packages, to, at } = pkg.rollback;
    moved = { to: packages?.find(({ name }) => name === own.name)?.version ?? to, at };
  }
  return { isOwn: hadTag(own) };
}
