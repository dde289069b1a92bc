import { Readable } from 'node:stream';
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  PutObjectCommand,
  type S3Client,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import type { Body } from '../store.js';
import type { Address } from './client.js';

export type Condition = { IfNoneMatch: '*' } | { IfMatch: string };

interface Referee {
  conditionHolds(): Promise<boolean>;
  /** Sends the request that makes the object appear, and decides what its failure means. */
  settle(send: () => Promise<string>): Promise<string | undefined>;
}

/** S3 takes 10,000 parts, and R2 wants them all of one size, so an object may have up to 78 GiB. */
const PART_BYTES = 8 * 2 ** 20;
const PARTS_AT_ONCE = 3;

/**
 * Writes an object under a condition: in one request if it is small, else in parts through a few reused buffers.
 * The SDK's own uploader cannot repeat its last request alone, which a conditional write must be able to.
 */
export async function upload(
  client: S3Client,
  target: Address & { Metadata: Record<string, string> },
  body: Body,
  condition: Condition,
  referee: Referee,
): Promise<string | undefined> {
  const put = (bytes: string | Uint8Array): Promise<string | undefined> =>
    referee.settle(
      async () =>
        (
          await client.send(
            new PutObjectCommand({ ...target, ...condition, Body: bytes, ContentLength: Buffer.byteLength(bytes) }),
          )
        ).ETag ?? '',
    );
  if (!(body instanceof Readable) && body.length < PART_BYTES) return put(body);

  const spare: Buffer[] = [];
  const parts = partsOf(body instanceof Readable ? body : Readable.from([Buffer.from(body)]), spare);
  const first = (await parts.next()).value ?? Buffer.alloc(0);
  if (first.length < PART_BYTES) return put(first);

  const { UploadId } = await client.send(new CreateMultipartUploadCommand(target));
  const address = { Bucket: target.Bucket, Key: target.Key, UploadId };
  const sending: Promise<CompletedPart>[] = [];
  const send = async (bytes: Buffer, PartNumber: number): Promise<CompletedPart> => {
    const { ETag } = await client.send(new UploadPartCommand({ ...address, PartNumber, Body: bytes }));
    spare.push(bytes);
    return { ETag, PartNumber };
  };

  let tag: string | undefined;
  try {
    for (let part: Buffer | undefined = first; part; part = (await parts.next()).value) {
      const sent = send(part, sending.length + 1);
      // Its failure is met below, when its turn comes.
      sent.catch(() => undefined);
      sending.push(sent);
      await sending.at(-PARTS_AT_ONCE);
    }
    const Parts = await Promise.all(sending);
    // Some services honour a condition on a single request and ignore it here, so look before overwriting.
    if (!(await referee.conditionHolds())) return undefined;
    const complete = { ...address, ...condition, MultipartUpload: { Parts } };
    tag = await referee.settle(
      async () => (await client.send(new CompleteMultipartUploadCommand(complete))).ETag ?? '',
    );
    return tag;
  } finally {
    if (tag === undefined) {
      await Promise.allSettled([...sending, parts.return(undefined)]);
      await client.send(new AbortMultipartUploadCommand(address)).catch(() => undefined);
    }
  }
}

/** Cuts a stream into full parts and a last short one, in buffers from `spare` where there are any. */
async function* partsOf(body: Readable, spare: Buffer[]): AsyncGenerator<Buffer, undefined> {
  let part: Buffer | undefined;
  let filled = 0;
  for await (const read of body) {
    const chunk: Buffer = typeof read === 'string' ? Buffer.from(read) : read;
    for (let taken = 0; taken < chunk.length; ) {
      part ??= spare.pop() ?? Buffer.allocUnsafe(PART_BYTES);
      const piece = chunk.subarray(taken, taken + PART_BYTES - filled);
      part.set(piece, filled);
      taken += piece.length;
      filled += piece.length;
      if (filled < PART_BYTES) continue;
      yield part;
      [part, filled] = [undefined, 0];
    }
  }
  if (part) yield part.subarray(0, filled);
}
