import { randomUUID } from 'node:crypto';
import { DeleteObjectCommand, ListObjectsV2Command, type S3Client } from '@aws-sdk/client-s3';
import {
  type Body,
  type ByteRange,
  checkKey,
  holdErrors,
  isValidKey,
  type Store,
  type StoredObject,
  type StoreEntry,
} from '../store.js';
import { type Address, createClient, type S3Location } from './client.js';
import { download } from './download.js';
import { explainS3, isMissing } from './errors.js';
import { probeConditions, type TagForm } from './probe.js';
import { type Condition, writeIf } from './write.js';

/** A store in an S3 bucket, or in any service that has S3's conditional writes. */
export class S3Store implements Store {
  readonly #client: S3Client;
  readonly #bucket: string;
  readonly #prefix: string;
  #probed: Promise<TagForm> | undefined;

  constructor(location: S3Location, env: NodeJS.ProcessEnv) {
    const [bucket = '', ...path] = location.url.slice('s3://'.length).split('/').filter(Boolean);
    this.#bucket = bucket;
    this.#prefix = path.map((part) => `${part}/`).join('');
    this.#client = createClient(location, env);
  }

  locate(key: string): string {
    return `s3://${this.#bucket}/${this.#prefix}${key && checkKey(key)}`.replace(/\/$/, '');
  }

  async get(key: string, range?: ByteRange): Promise<StoredObject | undefined> {
    const explain = (error: unknown): Error => explainS3(error, this.locate(''));
    return download(this.#client, this.#address(checkKey(key)), range, explain).catch((error) =>
      this.#unlessMissing(error),
    );
  }

  async list(folder: string, limit = Infinity): Promise<StoreEntry[]> {
    const prefix = `${this.#prefix}${folder && `${checkKey(folder)}/`}`;
    const entries: StoreEntry[] = [];
    let token: string | undefined;
    do {
      const request = {
        Bucket: this.#bucket,
        Prefix: prefix,
        Delimiter: '/',
        ContinuationToken: token,
        MaxKeys: Math.min(1000, limit),
      };
      const page = await this.#explained(this.#client.send(new ListObjectsV2Command(request)));
      const found: StoreEntry[] = [
        ...(page.CommonPrefixes ?? []).map(({ Prefix = '' }) => ({
          kind: 'folder' as const,
          name: Prefix.slice(prefix.length, -1),
        })),
        ...(page.Contents ?? []).map(({ Key = '', Size = 0, LastModified = new Date(0) }) => ({
          kind: 'file' as const,
          name: Key.slice(prefix.length),
          size: Size,
          modified: LastModified,
        })),
      ];
      entries.push(...found.filter(({ name }) => isValidKey(name)));
      // A page may be empty and still not be the last.
      token = page.IsTruncated ? page.NextContinuationToken : undefined;
      // Part of a ledger must not pass for all of it.
      if (page.IsTruncated && !token && entries.length < limit)
        throw explainS3(new Error('it cut a listing short, and gave no way to go on'), this.locate(''));
    } while (token && entries.length < limit);
    return entries.sort((a, b) => (a.name < b.name ? -1 : 1)).slice(0, limit);
  }

  async create(key: string, body: Body): Promise<'created' | 'exists'> {
    holdErrors(body);
    await this.#tagForm();
    return (await this.#write(checkKey(key), body, { IfNoneMatch: '*' })) === undefined ? 'exists' : 'created';
  }

  async replace(key: string, body: Body, tag: string): ReturnType<Store['replace']> {
    holdErrors(body);
    const inItsForm = await this.#tagForm();
    const written = await this.#write(checkKey(key), body, { IfMatch: inItsForm(tag) });
    return written === undefined ? { outcome: 'changed' } : { outcome: 'replaced', tag: written };
  }

  async delete(key: string): Promise<void> {
    await this.#remove(checkKey(key));
  }

  #write(key: string, body: Body, condition: Condition): Promise<string | undefined> {
    return this.#explained(writeIf(this.#client, this.#address(key), body, condition));
  }

  /** Once for each process, before its first write. */
  #tagForm(): Promise<TagForm> {
    const key = `.probe/${randomUUID()}`;
    const probe = (): Promise<TagForm> =>
      probeConditions(this.locate(''), (body, condition) => this.#write(key, body, condition)).finally(() =>
        this.#remove(key).catch(() => undefined),
      );
    this.#probed ??= probe().catch((error) => {
      this.#probed = undefined;
      throw error;
    });
    return this.#probed;
  }

  async #remove(key: string): Promise<void> {
    await this.#client.send(new DeleteObjectCommand(this.#address(key))).catch((error) => this.#unlessMissing(error));
  }

  #address(key: string): Address {
    return { Bucket: this.#bucket, Key: `${this.#prefix}${key}` };
  }

  #unlessMissing(error: unknown): undefined {
    if (isMissing(error)) return undefined;
    throw explainS3(error, this.locate(''));
  }

  #explained<T>(request: Promise<T>): Promise<T> {
    return request.catch((error) => {
      throw explainS3(error, this.locate(''));
    });
  }
}
