import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import type { Config } from '../config/config.js';
import { badInput, errnoOf } from '../errors.js';
import { withWorkFolder } from '../folders.js';
import { FolderStore } from '../store/folder.js';
import type { Store } from '../store/store.js';
import { storagePlugin } from './embedded-storage.js';

type Place = Pick<Config, 'product' | 'store'>;

export interface EmbeddedFeed {
  url: string;
  /** Lets this process write. It is never stored, so every other caller can only read. */
  token: string;
  /** Its packages. */
  files: Store;
}

const started = new Map<string, Promise<EmbeddedFeed>>();

/** Starts a feed's Verdaccio on a free loopback port, once per process. It never keeps the process alive. */
export async function startEmbeddedFeed({ product, store }: Place, name: string): Promise<EmbeddedFeed> {
  if (store.kind !== 'folder') {
    const message = `The feed ${name} has no url, and an embedded feed cannot live in the S3 store ${store.url}`;
    throw badInput('feed-needs-url', message, `Set feeds.${name}.url to a registry that every machine can reach.`);
  }
  const folder = join(store.path, '.feeds', product, name);
  const feed = started.get(folder) ?? start(folder, name);
  started.set(folder, feed);
  return feed.catch((error: unknown) => {
    started.delete(folder);
    throw error;
  });
}

async function start(folder: string, name: string): Promise<EmbeddedFeed> {
  const files = new FolderStore(folder);
  const verdaccio = await loadVerdaccio(files, name);
  const token = randomBytes(24).toString('hex');
  const handle: RequestListener = (request, response) => {
    const refusal = whyRefused(request, token);
    delete request.headers.authorization;
    if (!refusal) verdaccio.emit('request', request, response);
    else response.writeHead(403, { 'content-type': 'application/json' }).end(JSON.stringify({ error: refusal }));
  };
  const server = createServer(handle).on('connection', (socket) => socket.unref());
  await once(server.unref().listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`, token, files };
}

function whyRefused({ method, headers }: IncomingMessage, token: string): string | undefined {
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
  // Verdaccio takes plugins only from files, so a file of one line hands it the one that is in its config.
  return withWorkFolder(async (plugins) => {
    await writeFile(join(plugins, 'verdaccio-shiplane.js'), 'module.exports = (config) => config.open();\n');
    await writeFile(join(plugins, 'package.json'), '{}');
    const configPath = join(plugins, 'config.yaml');
    return runServer({
      configPath,
      self_path: configPath,
      storage: files.root,
      plugins,
      store: { shiplane: { open: () => storagePlugin(files) } },
      uplinks: {},
      packages: { '**': { access: '$all', publish: '$all', unpublish: '$all' } },
      max_body_size: '512mb',
      web: { enable: false },
      log: { type: 'stdout', format: 'json', level: 'silent' },
    });
  });
}
