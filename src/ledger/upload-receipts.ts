import * as z from 'zod';
import type { FeedConfig } from '../config/sections/feeds.js';
import { readJson, toJson } from '../store/json.js';
import type { Store } from '../store/store.js';
import { receiptsFolder, toFileName } from './keys.js';
import { isFeedRegistry, normalizeRegistryUrl } from './registries.js';
import type { PackageRelease } from './release.js';

/** npmjs may scan an upload for 15 minutes. After this long, the registry has lost it and it may be sent again. */
const RECEIPT_TTL_MS = 60 * 60_000;

const STAGED = '@staged';

const receiptSchema = z.object({ at: z.iso.datetime(), registry: z.string().optional() });

const stagedUploadSchema = receiptSchema.extend({ integrity: z.string(), id: z.string().optional() });

type StagedUploadReceipt = z.infer<typeof stagedUploadSchema>;

/** Remembers the uploads that a feed has accepted or staged, and does not show yet, so that no later run sends them again. */
export class UploadReceipts {
  constructor(
    private readonly store: Store,
    private readonly product: string,
    private readonly feed: FeedConfig,
  ) {}

  async has(upload: PackageRelease): Promise<boolean> {
    const found = await readJson(this.store, this.#key(upload), receiptSchema);
    if (!found) return false;
    const { at, registry = this.feed.url } = found.value;
    return isFeedRegistry(this.feed, registry) && Date.now() - Date.parse(at) < RECEIPT_TTL_MS;
  }

  async add(upload: PackageRelease): Promise<void> {
    await this.store.delete(this.#key(upload));
    await this.store.create(
      this.#key(upload),
      toJson({ at: new Date().toISOString(), registry: normalizeRegistryUrl(this.feed.url) }),
    );
  }

  /** A staged upload waits for a person, so its receipt does not expire. */
  async readStagedUpload(upload: PackageRelease): Promise<StagedUploadReceipt | undefined> {
    const found = await readJson(this.store, this.#key(upload, STAGED), stagedUploadSchema);
    return found && isFeedRegistry(this.feed, found.value.registry) ? found.value : undefined;
  }

  async addStagedUpload(upload: PackageRelease & { integrity: string }, id: string | undefined): Promise<void> {
    const [key, { integrity }] = [this.#key(upload, STAGED), upload];
    const earlier = await this.readStagedUpload(upload);
    if (earlier?.integrity === integrity && (id ?? earlier.id) === earlier.id) return;
    const registry = normalizeRegistryUrl(this.feed.url);
    await this.store.delete(key);
    await this.store.create(key, toJson({ at: new Date().toISOString(), registry, integrity, id }));
  }

  /** Removes the receipts for these packages' versions. */
  async clear(packages: readonly PackageRelease[]): Promise<void> {
    const keys = new Set(packages.flatMap((pkg) => [this.#key(pkg), this.#key(pkg, STAGED)]));
    for (const folder of new Set(packages.map(({ version }) => this.#folder(version)))) {
      const found = (await this.store.list(folder)).map(({ name }) => `${folder}/${name}`);
      for (const key of found.filter((other) => keys.has(other))) await this.store.delete(key);
    }
  }

  #folder(version: string): string {
    return receiptsFolder(this.product, this.feed.name, version);
  }

  #key({ name, version }: PackageRelease, suffix = ''): string {
    return `${this.#folder(version)}/${toFileName(name)}${suffix}.json`;
  }
}
