import { join } from 'node:path';
import type { FeedConfig } from '../../config/sections/feeds.js';
import { badInput } from '../../errors.js';
import { buildId } from '../../ledger/builds.js';
import type { Receipts } from '../../ledger/receipts.js';
import type { BuildState } from '../../ledger/state.js';
import type { PackageManifest } from '../../packages/manifest.js';
import { registryManifest } from '../../packages/metadata.js';
import { type Label, siblingDependencies } from '../../packages/pins.js';
import { type Package, readPackage } from '../../packages/read.js';
import { relabelManifest, relabelPackage } from '../../packages/relabel.js';
import { checkPackageSet } from '../../packages/set.js';
import { mapParallel } from '../../parallel.js';
import { downloadArtifact } from '../../store/artifacts.js';
import { labelOn } from '../label.js';
import type { Pipeline } from '../pipeline.js';

/** What of a build goes to one feed. */
export interface Contents {
  packages: Package[];
  /** The names of all the build's packages, also of editions that the feed does not get. */
  siblings: string[];
  /** The label that the build was made under. */
  buildLabel: string;
  warnings: string[];
}

/** A package under its feed's label, in a file on this machine. */
export interface Parcel {
  name: string;
  file: string;
  integrity: string;
  /** As the registry is to list it. */
  manifest: PackageManifest;
  entries: Package['entries'];
  /** Whether the feed has taken an upload of it, which it may not show yet. */
  accepted: boolean;
}

const AT_ONCE = 8;

/** The names of the packages that a feed gets. */
export function namesFor(state: BuildState, { name, editions }: FeedConfig): string[] {
  const chosen = state.packages.filter(({ edition }) => editions?.includes(edition) ?? true);
  if (chosen.length > 0) return [...new Set(chosen.map((built) => built.name))];
  const message = `${buildId(state.build)} has no package of the editions that ${name} takes`;
  throw badInput('no-packages', message, `Check feeds.${name}.editions.`);
}

/** Fetches the build's packages from the store, and checks that they can go to the feed together. */
export async function readContents(
  { store, config, signal }: Pipeline,
  state: BuildState,
  feed: FeedConfig,
  folder: string,
): Promise<Contents> {
  const buildLabel = labelOn(config, state);
  const distinct = [...new Map(state.packages.map((built) => [built.tarball.sha256, built])).values()];
  const all = await mapParallel(distinct, AT_ONCE, async ({ tarball }, index) => {
    const file = join(folder, `built-${index}.tgz`);
    await downloadArtifact(store, tarball, file);
    return readPackage(file, { origin: store.locate(tarball.key), buildLabel, signal });
  });
  const set = checkPackageSet(all, config.feeds);
  const names = namesFor(state, feed);
  const packages = set.packages.filter(({ name }) => names.includes(name));
  const siblings = set.packages.map(({ name }) => name);
  refusePinsLeftOut(packages, siblings, feed);
  const warnings = set.warnings.filter((warning) => names.some((name) => warning.startsWith(`${name} `)));
  return { packages, siblings, buildLabel, warnings };
}

function refusePinsLeftOut(packages: Package[], siblings: string[], feed: FeedConfig): void {
  const leftOut = siblings.filter((name) => !packages.some((one) => one.name === name));
  const faults = packages.flatMap((one) =>
    siblingDependencies(one.manifest, leftOut).map(({ name, field }) => `${one.name} has ${name} in ${field}`),
  );
  if (faults.length === 0) return;
  const title = `The feed ${feed.name} takes only ${feed.editions?.join(', ')}, which would pin packages that it never gets`;
  const hint = `Add their edition to feeds.${feed.name}.editions, or remove the dependency and make a new build.`;
  throw badInput('edition-left-out', [title, ...faults].join('\n  '), hint);
}

/** Puts the label on each package. Bytes that a release has saved under this version are used as they are. */
export async function makeParcels(
  { store, signal }: Pipeline,
  state: BuildState,
  packages: Package[],
  label: Label,
  receipts: Receipts,
  folder: string,
): Promise<Parcel[]> {
  const saved = [...state.feeds.values()].flatMap(({ release }) =>
    release.version === label.version ? release.packages : [],
  );
  return mapParallel(packages, AT_ONCE, async (built, index) => {
    const { name, entries } = built;
    const file = join(folder, `labelled-${index}.tgz`);
    const earlier = saved.find((one) => one.name === name);
    if (earlier) await downloadArtifact(store, earlier.tarball, file);
    const integrity = earlier?.integrity ?? (await relabelPackage(built, label, file, signal));
    const manifest = registryManifest(built, relabelManifest(built.manifest, label));
    return { name, file, integrity, manifest, entries, accepted: earlier !== undefined && (await receipts.has(name)) };
  });
}
