import { EXIT, explain, ShiplaneError, unfinished } from '../../errors.js';
import type { Provenance } from '../../feeds/provenance.js';
import type { Publisher } from '../../feeds/publisher.js';
import { accessOf, conflictError } from './check.js';
import type { Parcel } from './contents.js';
import type { Prepared } from './prepare.js';
import { lookFor, type Sighting, waitFor } from './read-back.js';
import { isOnFeed, type Release, type ReleasedPackage } from './release.js';
import { type Delivery, send } from './send.js';
import { settleTags } from './settle.js';

export interface Shipment extends Prepared {
  publisher: Publisher;
  provenance: ReadonlyMap<string, Provenance>;
  /** Whether a rollback has deprecated this version before. */
  wasWithdrawn: boolean;
}

const CHECK_LASTS = 3000;
const STILL_SCANNING =
  'The registry may still be scanning it. Run the same command again.\n  What it accepted is sent again only after an hour.';

type Result = Pick<ReleasedPackage, 'outcome' | 'message'> & { error?: ShiplaneError };

/** Sends each package as soon as all that it depends on can be read from the feed. */
export async function publishAll(shipment: Shipment): Promise<{ release: Release; error?: ShiplaneError }> {
  const { release, parcels, publisher } = shipment;
  const { emit, signal } = publisher.feed.connection.invocation;
  const results = new Map<string, Promise<Result>>();

  const whenReady = async (parcel: Parcel, { name, after, outcome }: ReleasedPackage): Promise<Result> => {
    const earlier = await Promise.all(after.map((other) => results.get(other)));
    const missing = after.filter((_, index) => !isOnFeed(earlier[index] ?? { outcome: 'held' }));
    const result: Result =
      missing.length > 0 && outcome !== 'already-there'
        ? { outcome: 'held', message: `needs ${missing.join(', ')}` }
        : await publishOne(shipment, parcel).catch((thrown: unknown) => failure(shipment, name, explain(thrown)));
    const { build, feed } = release;
    emit({ type: 'package-finished', build, feed, name, outcome: result.outcome, message: result.message });
    return result;
  };
  for (const planned of release.packages) {
    const parcel = parcels.find(({ name }) => name === planned.name);
    if (parcel) results.set(planned.name, whenReady(parcel, planned));
  }

  const all = await Promise.all(results.values());
  const packages = release.packages.map((planned, index) => {
    const { outcome = 'held', message } = all[index] ?? {};
    return { ...planned, outcome, message };
  });
  const outcome = { ...release, packages };
  if (packages.every(isOnFeed)) return { release: outcome };
  const errors = all.flatMap(({ error }) => error ?? []);
  return { release: outcome, error: signal.aborted ? explain(signal.reason) : shortfall(outcome, errors) };
}

async function publishOne(shipment: Shipment, parcel: Parcel): Promise<Result> {
  const { publisher, release, wasWithdrawn } = shipment;
  const { name } = parcel;
  const before = await freshSighting(shipment, parcel);
  const { ours, sighting, answer } = await deliver(shipment, parcel, before);
  switch (sighting.found) {
    case 'other':
      return { outcome: 'conflict', message: sighting.reason };
    case 'nothing':
    case 'listed':
      return {
        outcome: 'not-visible-yet',
        message: answer ? `not shown, though the feed answered ${answer}` : 'sent, and not shown yet',
      };
    case 'same':
      if (wasWithdrawn && sighting.packument.versions.get(release.version)?.deprecated)
        await publisher.deprecate(name, release.version, '');
      await settleTags(publisher, release, name, { before: before.packument, now: sighting.packument });
      return { outcome: ours ? 'published' : 'already-there' };
  }
}

/** A package may wait long for its turn, and some registries would overwrite what has come since the check. */
async function freshSighting({ publisher, sightings, checkedAt }: Shipment, parcel: Parcel): Promise<Sighting> {
  const checked = performance.now() - checkedAt < CHECK_LASTS ? sightings.get(parcel.name) : undefined;
  return checked ?? lookFor(publisher.feed, parcel);
}

async function deliver(shipment: Shipment, parcel: Parcel, before: Sighting): Promise<Delivery> {
  const { publisher, receipts, release, provenance } = shipment;
  const { feed } = publisher;
  if (before.found !== 'nothing' || parcel.accepted)
    return { ours: false, sighting: await waitFor(feed, parcel, before) };
  const extras = { tag: release.tag, access: accessOf(feed, parcel), provenance: provenance.get(parcel.name) };
  return send(publisher, parcel, { ...parcel, ...extras }, receipts);
}

async function failure({ receipts, sightings }: Shipment, name: string, error: ShiplaneError): Promise<Result> {
  const accepted = sightings.get(name)?.found !== 'same' && (await receipts.has(name).catch(() => false));
  return { outcome: accepted ? 'not-visible-yet' : 'failed', message: error.message, error };
}

/** The one error for a release that is not whole. It is exit 4 only if running again may be all that it takes. */
function shortfall(release: Release, errors: ShiplaneError[]): ShiplaneError {
  const { version, feed, packages } = release;
  const rows = packages.flatMap(({ name, outcome, message }) =>
    outcome === 'failed' || outcome === 'not-visible-yet' ? [`${name}: ${message}`] : [],
  );
  const title = `${version} is not complete on ${feed}: ${packages.filter(isOnFeed).length} of ${packages.length} are there`;
  const message = [title, ...rows].join('\n  ');
  const cause = errors.find(({ exitCode }) => exitCode !== EXIT.unfinished) ?? errors[0];
  const resume = cause?.exitCode === EXIT.unfinished ? '' : '\n  The same command then finishes this release.';
  return (
    conflictError(release) ??
    (cause
      ? new ShiplaneError(cause.exitCode, cause.code, message, `${cause.hint}${resume}`)
      : unfinished('not-visible-yet', message, STILL_SCANNING))
  );
}
