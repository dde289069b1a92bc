import * as z from 'zod';
import type { FeedConfig } from '../config/sections/feeds.js';
import { readJson, toJson } from '../store/json.js';
import type { Store } from '../store/store.js';
import { receiptsFolder, toFileName } from './keys.js';
import { isFeedRegistry, normalizeRegistryUrl } from './registries.js';

/** npmjs may scan an upload for 15 minutes. After this long, the registry has lost it and it may be sent again. */
const RECEIPT_TTL_MS = 60 * 60_000;

const STAGED = '@staged';

const receiptSchema = z.object({ at: z.iso.datetime(), registry: z.string().optional() });

const stageSchema = receiptSchema.extend({ integrity: z.string(), id: z.string().optional() });

type StageReceipt = z.infer<typeof stageSchema>;
type PackageVersion = { name: string; version: string };

/** Remembers the uploads that a feed has accepted or staged, and does not show yet, so that no later run sends them again. */
export class UploadReceipts {
  constructor(
    private readonly store: Store,
    private readonly product: string,
    private readonly feed: FeedConfig,
  ) {}

  async has(upload: PackageVersion): Promise<boolean> {
    const found = await readJson(this.store, this.#key(upload), receiptSchema);
    if (!found) return false;
    const { at, registry = this.feed.url } = found.value;
    return isFeedRegistry(this.feed, registry) && Date.now() - Date.parse(at) < RECEIPT_TTL_MS;
  }

  async add(upload: PackageVersion): Promise<void> {
    await this.store.delete(this.#key(upload));
    await this.store.create(
      this.#key(upload),
      toJson({ at: new Date().toISOString(), registry: normalizeRegistryUrl(this.feed.url) }),
    );
  }

  /** A stage waits for a person, so its receipt does not expire. */
  async readStage(upload: PackageVersion): Promise<StageReceipt | undefined> {
    const found = await readJson(this.store, this.#key(upload, STAGED), stageSchema);
    return found && isFeedRegistry(this.feed, found.value.registry) ? found.value : undefined;
  }

  async addStage(upload: PackageVersion & { integrity: string }, id: string | undefined): Promise<void> {
    const [key, { integrity }] = [this.#key(upload, STAGED), upload];
    const earlier = await this.readStage(upload);
    if (earlier?.integrity === integrity && (id ?? earlier.id) === earlier.id) return;
    const registry = normalizeRegistryUrl(this.feed.url);
    await this.store.delete(key);
    await this.store.create(key, toJson({ at: new Date().toISOString(), registry, integrity, id }));
  }

  /** Removes the receipts for these packages' versions. */
  async clear(packages: readonly PackageVersion[]): Promise<void> {
    const keys = new Set(packages.flatMap((one) => [this.#key(one), this.#key(one, STAGED)]));
    for (const folder of new Set(packages.map(({ version }) => this.#folder(version)))) {
      const found = (await this.store.list(folder)).map(({ name }) => `${folder}/${name}`);
      for (const key of found.filter((one) => keys.has(one))) await this.store.delete(key);
    }
  }

  #folder(version: string): string {
    return receiptsFolder(this.product, this.feed.name, version);
  }

  #key({ name, version }: PackageVersion, suffix = ''): string {
    return `${this.#folder(version)}/${toFileName(name)}${suffix}.json`;
  }
}
