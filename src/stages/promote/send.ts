import { describeReply, isSuccess, type Reply, Setback } from '../../feeds/exchange.js';
import type { Feed } from '../../feeds/open.js';
import type { Publisher } from '../../feeds/publisher.js';
import type { Upload } from '../../feeds/upload.js';
import type { Receipts } from '../../ledger/receipts.js';
import type { Parcel } from './contents.js';
import { isUnseen, lookFor, type Sighting, waitFor } from './read-back.js';

export interface Delivery {
  /** Whether it may have been this run that put it there. */
  ours: boolean;
  sighting: Sighting;
  /** What the feed said, if it called the upload a duplicate. */
  answer?: string;
}

/** Gets one package onto its feed. No reply is taken at its word: what the feed then shows decides. */
export async function send(
  publisher: Publisher,
  parcel: Parcel,
  upload: Upload,
  receipts: Receipts,
): Promise<Delivery> {
  const { feed } = publisher;
  let tries = 0;
  const reply = await feed.connection.retrying(async () => {
    // A try may land, and lose only its reply. That can show at once, or only after the pause.
    if (tries++ > 0 && (await isListed(feed, parcel))) return undefined;
    return publisher
      .putOnce(upload)
      .then(unlessBusy)
      .catch(async (error: unknown) => {
        if (error instanceof Setback && error.retryAfter === undefined && (await isListed(feed, parcel)))
          return undefined;
        throw error;
      });
  });

  if (!reply || isSuccess(reply)) {
    const accepted = { ...parcel, accepted: true };
    let first: Sighting | undefined;
    try {
      first = await lookFor(feed, accepted);
    } finally {
      if (!first || isUnseen(first)) await receipts.add(parcel.name);
    }
    return { ours: true, sighting: await waitFor(feed, accepted, first) };
  }

  const refusal = feed.refusal(`publish ${parcel.name}`, reply, await publisher.access.toPublish(parcel.name));
  if (![400, 403, 409, 422].includes(reply.status)) throw refusal;
  const first = await lookFor(feed, parcel);
  if (first.found === 'nothing' && tries === 1 && !saysDuplicate(reply)) throw refusal;
  return { ours: tries > 1, sighting: await waitFor(feed, parcel, first), answer: describeReply(reply) };
}

/** npmjs answers so when a write comes too soon after another to the same package. It is no duplicate. */
function unlessBusy(reply: Reply): Reply {
  if (reply.status === 409 && /failed to save packument/i.test(reply.text)) throw new Setback(describeReply(reply));
  return reply;
}

async function isListed(feed: Feed, { name, manifest }: Parcel): Promise<boolean> {
  return (await feed.packument(name)).versions.has(manifest.version);
}

/** Only decides whether a version that does not show is worth waiting for. npmjs says it in the words of a 403. */
function saysDuplicate({ status, text }: Reply): boolean {
  return status === 409 || /publish over|previously published|already (exists|present)/i.test(text);
}
