import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { HeadObjectCommand, type HeadObjectOutput, type S3Client } from '@aws-sdk/client-s3';
import type { Body } from '../store.js';
import type { Address } from './client.js';
import { isMissing, statusOf } from './errors.js';
import { type Condition, upload } from './upload.js';

export type { Condition };

/** The metadata by which a writer knows its own object. */
const WRITE_ID = 'shiplane-write';
const RACES = 8;

/** Writes an object and gives its new tag, or gives nothing if the condition does not hold. */
export function writeIf(
  client: S3Client,
  address: Address,
  body: Body,
  condition: Condition,
): Promise<string | undefined> {
  const id = randomUUID();
  const look = (): Promise<HeadObjectOutput | undefined> =>
    client
      .send(new HeadObjectCommand(address))
      .catch((error) => (isMissing(error) ? undefined : Promise.reject(error)));
  const holds = (there: HeadObjectOutput | undefined): boolean =>
    'IfMatch' in condition ? unquoted(there?.ETag ?? '') === unquoted(condition.IfMatch) : !there;

  async function settle(send: () => Promise<string>): Promise<string | undefined> {
    for (let race = 0; ; race++) {
      try {
        return await send();
      } catch (error) {
        const status = statusOf(error) ?? 0;
        if (![404, 409, 412].includes(status)) throw error;
        // The SDK repeats a request whose reply was lost, and the repeat then fails against our own object.
        const there = await look();
        if (there?.Metadata?.[WRITE_ID] === id) return there.ETag ?? '';
        if (status === 412 || !holds(there)) return undefined;
        // 409 with the condition still true: another write was under way, and did not land.
        if (status === 404 || race >= RACES) throw error;
        await sleep(Math.random() * 20 * 2 ** race);
      }
    }
  }

  const target = { ...address, Metadata: { [WRITE_ID]: id } };
  return upload(client, target, body, condition, { settle, conditionHolds: async () => holds(await look()) });
}

export function unquoted(tag: string): string {
  return tag.replaceAll('"', '');
}
