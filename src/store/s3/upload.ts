import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  HeadObjectCommand,
  type HeadObjectOutput,
  PutObjectCommand,
  type S3ServiceException,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import type { Body } from '../store.js';
import { getS3Status, isNotFound, type ObjectAddress } from './client.js';
import type { S3Connection } from './connection.js';

export type Condition = { IfNoneMatch: '*' } | { IfMatch: string };

/** The metadata key by which a writer recognises its own object. */
const WRITE_ID = 'shiplane-write';
const MAX_CONFLICT_RETRIES = 8;
/** S3 takes 10,000 parts, and R2 wants them all of one size, so an object may have up to 78 GiB. */
const PART_BYTES = 8 * 2 ** 20;
const PART_CONCURRENCY = 3;

interface ConditionalWrite {
  connection: S3Connection;
  address: ObjectAddress;
  condition: Condition;
  Metadata: Record<typeof WRITE_ID, string>;
}

/**
 * Writes an object and returns its new ETag, or nothing if the condition does not hold. A large one goes in parts.
 * The SDK's own uploader cannot repeat its last request alone, which a conditional write must be able to.
 */
export async function writeIf(
  connection: S3Connection,
  address: ObjectAddress,
  body: Body,
  condition: Condition,
): Promise<string | undefined> {
  const Metadata = { [WRITE_ID]: randomUUID() };
  const write = { connection, address, condition, Metadata };
  const put = (bytes: string | Uint8Array): Promise<string | undefined> => {
    const request = { ...address, ...condition, Metadata, Body: bytes, ContentLength: Buffer.byteLength(bytes) };
    return commit(write, () => connection.send(new PutObjectCommand(request)));
  };
  if (!(body instanceof Readable) && body.length < PART_BYTES) return put(body);

  const spare: Buffer[] = [];
  const parts = splitIntoParts(body instanceof Readable ? body : Readable.from([Buffer.from(body)]), spare);
  const first = (await parts.next()).value ?? Buffer.alloc(0);
  if (first.length < PART_BYTES) return put(first);

  const { UploadId } = await connection.send(new CreateMultipartUploadCommand({ ...address, Metadata }));
  const upload = { ...address, UploadId };
  const sending: Promise<CompletedPart>[] = [];
  const send = async (bytes: Buffer, PartNumber: number): Promise<CompletedPart> => {
    const { ETag } = await connection.send(new UploadPartCommand({ ...upload, PartNumber, Body: bytes }));
    spare.push(bytes);
    return { ETag, PartNumber };
  };

  let tag: string | undefined;
  try {
    for (let part: Buffer | undefined = first; part; part = (await parts.next()).value) {
      const sent = send(part, sending.length + 1);
      // A failure is thrown below, when this part is awaited.
      sent.catch(() => undefined);
      sending.push(sent);
      await sending.at(-PART_CONCURRENCY);
    }
    const Parts = await Promise.all(sending);
    // Some services honour a condition on a single request and ignore it here, so check before overwriting.
    if (!meetsCondition(await headObject(write), condition)) return undefined;
    const request = { ...upload, ...condition, MultipartUpload: { Parts } };
    tag = await commit(write, () => connection.send(new CompleteMultipartUploadCommand(request)));
    return tag;
  } finally {
    if (tag === undefined) {
      await Promise.allSettled([...sending, parts.return(undefined)]);
      await connection.send(new AbortMultipartUploadCommand(upload)).catch(() => undefined);
    }
  }
}

/** Sends the request that makes the object appear, and decides what its failure means. */
async function commit(write: ConditionalWrite, send: () => Promise<{ ETag?: string }>): Promise<string | undefined> {
  for (let retries = 0; ; retries++) {
    try {
      return (await send()).ETag ?? '';
    } catch (error) {
      const status = getS3Status(error);
      if (![404, 409, 412].includes(status)) throw error;
      if (status === 412 && retries === 0 && (error as S3ServiceException).$metadata.attempts === 1) return undefined;
      // The SDK repeats a request whose reply was lost, and the repeat then fails against our own object.
      const existing = await headObject(write);
      if (existing?.Metadata?.[WRITE_ID] === write.Metadata[WRITE_ID]) return existing.ETag ?? '';
      if (status === 412 || !meetsCondition(existing, write.condition)) return undefined;
      // 409 with the condition still true: another write was under way, and did not complete.
      if (status === 404 || retries >= MAX_CONFLICT_RETRIES) throw error;
      await sleep(Math.random() * 20 * 2 ** retries);
    }
  }
}

function headObject({ connection, address }: ConditionalWrite): Promise<HeadObjectOutput | undefined> {
  const request = connection.send(new HeadObjectCommand(address));
  return request.catch((error) => (isNotFound(error) ? undefined : Promise.reject(error)));
}

function meetsCondition(existing: HeadObjectOutput | undefined, condition: Condition): boolean {
  return 'IfMatch' in condition ? unquoteEtag(existing?.ETag ?? '') === unquoteEtag(condition.IfMatch) : !existing;
}

export function unquoteEtag(tag: string): string {
  return tag.replaceAll('"', '');
}

/** Cuts a stream into full parts and a last short one, in buffers from `spare` where there are any. */
async function* splitIntoParts(body: Readable, spare: Buffer[]): AsyncGenerator<Buffer, undefined> {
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
