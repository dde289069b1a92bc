import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { callbackify } from 'node:util';
import type { Config } from '../config/config.js';
import { badInput, errnoOf } from '../core/errors.js';
import { withWorkFolder } from '../core/folders.js';
import { embeddedFeedFolder } from '../ledger/keys.js';
import type { JsonObject } from '../packages/json-text.js';
import { FolderStore } from '../store/folder.js';
import { cacheSuccess, isValidKey, type Store } from '../store/store.js';
import { OLD_PACKUMENT, PACKUMENT, readPackument, renameOldPackuments } from './embedded-packument.js';

interface EmbeddedFeed {
  url: string;
  /** Lets this process write. It is never stored, so every other caller can only read. */
  token: string;
  /** Its packages. */
  files: Store;
}

const runningFeeds = new Map<string, () => Promise<EmbeddedFeed>>();

/** Starts a feed's Verdaccio on a free loopback port, once per process. It never keeps the process alive. */
export async function startEmbeddedFeed(
  config: Pick<Config, 'product' | 'store'>,
  name: string,
): Promise<EmbeddedFeed> {
  const { product, store } = config;
  if (store.kind !== 'folder') {
    const message = `The feed ${name} has no url, and an embedded feed cannot live in the S3 store ${store.url}`;
    throw badInput('feed-needs-url', message, `Set feeds.${name}.url to a registry that every machine can reach.`);
  }
  const folder = join(store.path, embeddedFeedFolder(product, name));
  const start = runningFeeds.get(folder) ?? cacheSuccess(() => startServer(folder, name));
  runningFeeds.set(folder, start);
  return start();
}

async function startServer(folder: string, name: string): Promise<EmbeddedFeed> {
  const files = new FolderStore(folder);
  const verdaccio = await loadVerdaccio(files, name);
  const token = randomBytes(24).toString('hex');
  const handle: RequestListener = (request, response) => {
    const refusal = getRejectionReason(request, token);
    delete request.headers.authorization;
    if (!refusal) verdaccio.emit('request', request, response);
    else response.writeHead(403, { 'content-type': 'application/json' }).end(JSON.stringify({ error: refusal }));
  };
  const server = createServer(handle).on('connection', (socket) => socket.unref());
  await once(server.unref().listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`, token, files };
}

function getRejectionReason({ method, headers }: IncomingMessage, token: string): string | undefined {
  // Verdaccio allows every origin, so any web page could otherwise read unreleased packages through the browser.
  if (headers.origin || !/^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/.test(headers.host ?? ''))
    return 'this feed answers only programs on its own machine';
  if (method === 'GET' || method === 'HEAD' || headers.authorization === `Bearer ${token}`) return undefined;
  return 'this feed is read-only: packages reach it through `shiplane promote`';
}

/** Not a literal in `import()`, so that Shiplane also compiles where this optional dependency is missing. */
const VERDACCIO = 'verdaccio';

async function loadVerdaccio(files: FolderStore, name: string): Promise<Server> {
  const { runServer }: { runServer(config: object): Promise<Server> } = await import(VERDACCIO).catch((error) => {
    if (!/MODULE_NOT_FOUND$/.test(errnoOf(error) ?? '')) throw error;
    const message = `The feed ${name} has no url, so it needs the optional package verdaccio, which is not installed`;
    const hint = `Install Shiplane again without --omit=optional, or set feeds.${name}.url to a registry.`;
    throw badInput('verdaccio-missing', message, hint);
  });
  // Verdaccio takes plugins only from files, so this one-line file returns the plugin from the config.
  return withWorkFolder(async (plugins) => {
    await writeFile(join(plugins, 'verdaccio-shiplane.js'), 'module.exports = (config) => config.open();\n');
    await writeFile(join(plugins, 'package.json'), '{}');
    const configPath = join(plugins, 'config.yaml');
    return runServer({
      configPath,
      self_path: configPath,
      storage: files.root,
      plugins,
      store: { shiplane: { open: () => createStoragePlugin(files) } },
      uplinks: {},
      packages: { '**': { access: '$all', publish: '$all', unpublish: '$all' } },
      max_body_size: '512mb',
      web: { enable: false },
      log: { type: 'stdout', format: 'json', level: 'silent' },
    });
  });
}

type Callback<T = void> = (error: Error | null, value?: T) => void;

/**
 * A Verdaccio storage plugin that uses the store's atomic writes. When killed, Verdaccio's own storage leaves a lock,
 * an empty package.json or a tarball that blocks its version for good. The plugin keeps no logins and no search index,
 * and new versions do not pass through it: see `publishToEmbeddedFeed`.
 */
function createStoragePlugin(store: Store): object {
  return {
    getPackageStorage: (name: string) => (isValidKey(name) ? new PackageStorage(store, name) : undefined),
    getSecret: async () => '',
    setSecret: async () => undefined,
    add: (_name: string, done: Callback) => done(null),
    remove: (_name: string, done: Callback) => done(null),
    get: (done: Callback<string[]>) => done(null, []),
    search: (_onPackage: unknown, done: Callback) => done(null),
  };
}

/** The tag with which each document was read, so that saving it cannot undo another process's write. */
const readTags = new WeakMap<JsonObject, string>();

function verdaccioError(status: number, message: string): Error {
  return Object.assign(new Error(message), { code: status, status, statusCode: status });
}

class PackageStorage {
  constructor(
    private readonly store: Store,
    private readonly name: string,
  ) {}

  readonly readPackage = callbackify(async (_name: string) => this.#read());

  readonly savePackage = callbackify(async (_name: string, document: JsonObject) => {
    // A write under the old name could cross with another process's renaming, and be lost. A renamed file keeps its tag.
    await renameOldPackuments(this.store);
    const saved = await this.store.replace(
      this.#key(PACKUMENT),
      JSON.stringify(document),
      readTags.get(document) ?? '',
    );
    if (saved.outcome === 'changed') throw verdaccioError(503, 'another process changed this package meanwhile');
  });

  readonly deletePackage = callbackify(async (file: string) => {
    await this.store.delete(this.#key(file));
    // Verdaccio knows the packument only by its old name.
    if (file === OLD_PACKUMENT) await this.store.delete(this.#key(PACKUMENT));
  });

  removePackage(done: Callback): void {
    done(null);
  }

  updatePackage(
    name: string,
    change: (document: JsonObject, done: Callback) => void,
    save: (name: string, document: JsonObject, done: Callback) => void,
    normalize: (document: JsonObject) => JsonObject,
    done: Callback,
  ): void {
    this.#read()
      .then((document) => change(document, (error) => (error ? done(error) : save(name, normalize(document), done))))
      .catch(done);
  }

  readTarball(file: string): PassThrough {
    const download = new PassThrough();
    const read = async (): Promise<void> => {
      const found = isValidKey(file) && (await this.store.get(this.#key(file)));
      // After a 404 Verdaccio would fetch the file from the port that the feed had when it was published.
      if (!found) throw verdaccioError(410, 'no such file');
      download.once('close', () => found.body.destroy());
      download.emit('content-length', found.size);
      download.emit('open');
      found.body.on('error', (error) => download.emit('error', error)).pipe(download);
    };
    read().catch((error) => download.emit('error', error));
    return Object.assign(download, { abort: () => download.destroy() });
  }

  #key(file: string): string {
    return `${this.name}/${file}`;
  }

  async #read(): Promise<JsonObject> {
    const found = await readPackument(this.store, this.name);
    if (!found) throw verdaccioError(404, 'no such package');
    readTags.set(found.value, found.tag);
    return found.value;
  }
}
