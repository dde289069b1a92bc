import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { DeleteObjectCommand, GetObjectCommand, ListObjectsV2Command } from '@aws-sdk/client-s3';
import { badInput, toShiplaneError } from '../../core/errors.js';
import {
  type Body,
  type ByteRange,
  cacheSuccess,
  checkKey,
  deferStreamErrors,
  isValidKey,
  type Store,
  type StoredObject,
  type StoreEntry,
} from '../store.js';
import { CONDITIONAL_WRITES_HINT, isNotFound, type ObjectAddress, type S3Location, toStoreError } from './client.js';
import { S3Connection, type Timeouts } from './connection.js';
import { type Condition, unquoteEtag, writeIf } from './upload.js';

/** How many times in a row a download may fail without receiving a byte. */
const MAX_RESUME_ATTEMPTS = 3;

/** A store in an S3 bucket, or in any service that has S3's conditional writes. */
export class S3Store implements Store {
  readonly #connection: S3Connection;
  readonly #bucket: string;
  readonly #prefix: string;

  constructor(location: S3Location, env: NodeJS.ProcessEnv, signal?: AbortSignal, timeouts?: Timeouts) {
    const [bucket = '', ...path] = location.url.slice('s3://'.length).split('/').filter(Boolean);
    this.#bucket = bucket;
    this.#prefix = path.map((part) => `${part}/`).join('');
    this.#connection = new S3Connection(location, env, signal, timeouts);
  }

  locate(key: string): string {
    return `s3://${this.#bucket}/${this.#prefix}${key && checkKey(key)}`.replace(/\/$/, '');
  }

  /** The SDK retries a request, but not a download that breaks off. This resumes with the rest of the same object. */
  async get(key: string, range?: ByteRange): Promise<StoredObject | undefined> {
    const [connection, address, fail] = [this.#connection, this.#address(checkKey(key)), this.#fail];
    const request = new GetObjectCommand({ ...address, Range: range && `bytes=${range.start}-${range.end}` });
    const found = await connection.send(request).catch(this.#ignoreNotFound);
    if (!found) return undefined;
    const tag = found.ETag ?? '';
    const size = Number(found.ContentRange?.split('/')[1] ?? found.ContentLength);
    const end = Math.min(range?.end ?? size, size - 1);
    let body = (found.Body as Readable).on('error', () => undefined);

    async function* chunks(): AsyncGenerator<Buffer> {
      let position = range?.start ?? 0;
      let failures = 0;
      do {
        try {
          if (failures > 0) {
            const rest = new GetObjectCommand({ ...address, Range: `bytes=${position}-${end}`, IfMatch: tag });
            body = (await connection.send(rest)).Body as Readable;
          }
          for await (const chunk of body) {
            position += chunk.length;
            failures = 0;
            yield chunk;
          }
          if (position <= end) throw new Error('the download ended early');
        } catch (error) {
          if (connection.signal.aborted) throw toShiplaneError(connection.signal.reason);
          if (++failures > MAX_RESUME_ATTEMPTS) fail(error);
        }
      } while (position <= end);
    }

    const whole = Readable.from(chunks(), { objectMode: false }).once('close', () => body.destroy());
    return { body: whole, size, tag };
  }

  async list(folder: string, limit = Infinity): Promise<StoreEntry[]> {
    const prefix = `${this.#prefix}${folder && `${checkKey(folder)}/`}`;
    const entries: StoreEntry[] = [];
    const add = (entry: StoreEntry): unknown => isValidKey(entry.name) && entries.push(entry);
    let token: string | undefined;
    do {
      const request = { Bucket: this.#bucket, Prefix: prefix, Delimiter: '/', MaxKeys: Math.min(1000, limit) };
      const command = new ListObjectsV2Command({ ...request, ContinuationToken: token });
      const page = await this.#connection.send(command).catch(this.#fail);
      for (const { Prefix = '' } of page.CommonPrefixes ?? [])
        add({ kind: 'folder', name: Prefix.slice(prefix.length, -1) });
      for (const { Key = '', Size = 0, LastModified = new Date(0) } of page.Contents ?? [])
        add({ kind: 'file', name: Key.slice(prefix.length), size: Size, modified: LastModified });
      // A page may be empty and still not be the last.
      token = page.IsTruncated ? page.NextContinuationToken : undefined;
      // A partial listing must not be taken for the whole ledger.
      if (page.IsTruncated && !token && entries.length < limit)
        this.#fail(new Error('it cut a listing short, and gave no way to go on'));
    } while (token && entries.length < limit);
    return entries.sort((a, b) => (a.name < b.name ? -1 : 1)).slice(0, limit);
  }

  async create(key: string, body: Body): Promise<'created' | 'exists'> {
    deferStreamErrors(body);
    await this.#getEtagFormatter();
    return (await this.#write(checkKey(key), body, { IfNoneMatch: '*' })) === undefined ? 'exists' : 'created';
  }

  async replace(key: string, body: Body, tag: string): ReturnType<Store['replace']> {
    deferStreamErrors(body);
    const formatEtag = await this.#getEtagFormatter();
    const written = await this.#write(checkKey(key), body, { IfMatch: formatEtag(tag) });
    return written === undefined ? { outcome: 'changed' } : { outcome: 'replaced', tag: written };
  }

  async delete(key: string): Promise<void> {
    await this.#remove(checkKey(key));
  }

  #write(key: string, body: Body, condition: Condition): Promise<string | undefined> {
    return writeIf(this.#connection, this.#address(key), body, condition).catch(this.#fail);
  }

  /** Probes the service once per process, before the first write. */
  readonly #getEtagFormatter = cacheSuccess(() => {
    const key = `.probe/${randomUUID()}`;
    const probe = probeConditionalWrites(this.locate(''), (body, condition) => this.#write(key, body, condition));
    // Nothing has to wait for the key's removal.
    return probe.finally(() => void this.#remove(key).catch(() => undefined));
  });

  async #remove(key: string): Promise<void> {
    await this.#connection.send(new DeleteObjectCommand(this.#address(key))).catch(this.#ignoreNotFound);
  }

  #address(key: string): ObjectAddress {
    return { Bucket: this.#bucket, Key: `${this.#prefix}${key}` };
  }

  readonly #fail = (error: unknown): never => {
    throw toStoreError(error, this.locate(''));
  };

  readonly #ignoreNotFound = (error: unknown): undefined => (isNotFound(error) ? undefined : this.#fail(error));
}

/** Formats an ETag as the service wants it in `If-Match`. */
type EtagFormatter = (tag: string) => string;

/**
 * Tries each condition on one new key, which `write` writes. Some services ignore a condition, and build numbers would
 * be doubled there. Some releases of Ceph refuse the ETag that they gave unless its quotes are taken off.
 */
async function probeConditionalWrites(
  store: string,
  write: (body: string, condition: Condition) => Promise<string | undefined>,
): Promise<EtagFormatter> {
  const unsafe = (what: string): Error => badInput('store-unsafe', `${store} ${what}`, CONDITIONAL_WRITES_HINT);
  const mustFail = async (header: string, condition: Condition): Promise<void> => {
    if ((await write('wrong', condition)) !== undefined)
      throw unsafe(`ignores ${header}, so two jobs could take the same build number`);
  };

  const tag = (await write('first', { IfNoneMatch: '*' })) ?? '';
  for (const format of [(given: string) => given, unquoteEtag]) {
    await Promise.all([
      mustFail('If-None-Match', { IfNoneMatch: '*' }),
      mustFail('If-Match', { IfMatch: format(`"${'0'.repeat(32)}"`) }),
    ]);
    if ((await write('second', { IfMatch: format(tag) })) !== undefined) return format;
  }
  throw unsafe("refuses If-Match even with the object's own ETag, so no lease could be renewed");
}
