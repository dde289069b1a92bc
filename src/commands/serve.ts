import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { type AddressInfo, isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { badInput } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import type { Pipeline } from '../engine/context.js';
import { INSTALL_VARIABLE, type InstallToken, isLoopback, TOKEN_VARIABLE } from '../web/access.js';
import { FeedMonitor } from '../web/feed-monitor.js';
import { listEmbeddedFeedUrls } from '../web/feeds.js';
import { close, listen } from '../web/server.js';
import type { Site } from '../web/site.js';
import { createCachingStore, createPublicStore } from '../web/store-reader.js';
import { WEBHOOK_VARIABLE, type Webhook } from '../web/webhook.js';
import { listBuilds, listRecordedBuilds, statusOnLine } from './status.js';

export interface ServeOptions {
  /** Default: 127.0.0.1. Any but a loopback address needs `SHIPLANE_SERVE_TOKEN`. */
  host?: string;
  /** Default: 4780, or the next free port after it. 0 takes any free port. */
  port?: number;
  /** Also run the watcher. With `SHIPLANE_WEBHOOK_SECRET`, a push on GitHub wakes it. */
  watch?: boolean;
}

/** The document that `serve --json` prints. */
export interface ServeAddresses {
  /** The dashboard. */
  url: string;
  archive: string;
  /** The embedded feeds, by name. */
  feeds: Record<string, string>;
  webhook?: string;
  needsToken: boolean;
}

export interface Serving {
  addresses: ServeAddresses;
  /** Settles once the pipeline's signal has stopped the server, or fails if the watcher cannot go on. */
  stopped: Promise<void>;
}

const DEFAULT_PORTS = Array.from({ length: 20 }, (_, index) => 4780 + index);
const MIN_SECRET_LENGTH = 16;

/** Starts the dashboard, the archive and the embedded feeds. They run until the pipeline's signal aborts. */
export async function serve(
  pipeline: Pipeline,
  { host = '127.0.0.1', port, watch }: ServeOptions = {},
): Promise<Serving> {
  const token = readSecretVariable(pipeline.env, TOKEN_VARIABLE);
  const secret = watch ? readSecretVariable(pipeline.env, WEBHOOK_VARIABLE) : undefined;
  const address = await resolveListenAddress(host, token);
  const wake = new EventTarget();
  const webhook = secret === undefined ? undefined : { secret, wake: () => wake.dispatchEvent(new Event('wake')) };
  const server = await listen(
    createSite(pipeline, token, webhook),
    address,
    port === undefined ? DEFAULT_PORTS : [port],
  );

  const origin = formatOrigin(server.address() as AddressInfo);
  const addresses = {
    url: `${origin}/`,
    archive: `${origin}/archive/`,
    feeds: Object.fromEntries(listEmbeddedFeedUrls(pipeline.config, origin)),
    webhook: webhook && `${origin}/webhook`,
    needsToken: token !== undefined,
  };
  const work = async (): Promise<void> => {
    if (watch) await (await import('./watch.js')).watch([pipeline], { wake });
    else if (!pipeline.signal.aborted) await once(pipeline.signal, 'abort');
  };
  return { addresses, stopped: work().finally(() => close(server)) };
}

function createSite(pipeline: Pipeline, token: string | undefined, webhook: Webhook | undefined): Site {
  const reader = { ...pipeline, store: createCachingStore(pipeline.store) };
  return {
    ...reader,
    publicStore: createPublicStore(pipeline.store, pipeline.config.store),
    monitors: pipeline.config.feeds.map((feed) => new FeedMonitor(pipeline, feed)),
    token,
    installTokens: readInstallTokens(pipeline, token),
    webhook,
    listBuilds: (options) => listBuilds(reader, options),
    listRecordedBuilds: (options) => listRecordedBuilds(reader, options),
    status: (build, line) => statusOnLine(reader, build, line),
  };
}

function readInstallTokens({ env, config }: Pipeline, serveToken: string | undefined): InstallToken[] {
  return [undefined, ...config.feeds.map(({ name }) => name)].flatMap((feed) => {
    const variable = feed ? `SHIPLANE_${feed.toUpperCase().replace(/\W/g, '_')}_INSTALL_TOKEN` : INSTALL_VARIABLE;
    const token = readSecretVariable(env, variable);
    if (token === undefined) return [];
    if (serveToken !== undefined && serveToken !== token) return [{ token, feed }];
    const message = `${variable} needs a different ${TOKEN_VARIABLE} beside it, or whoever installs could read your source`;
    throw badInput('token-needed', message, `Make one: export ${TOKEN_VARIABLE}=$(openssl rand -hex 24)`);
  });
}

/** Secrets come from variables only, since any user of the machine can read a command line. */
function readSecretVariable(env: Env, variable: string): string | undefined {
  const secret = env[variable]?.trim();
  if (!secret || (secret.length >= MIN_SECRET_LENGTH && /^[\x21-\x7e]+$/.test(secret))) return secret || undefined;
  const message = `${variable} must have at least ${MIN_SECRET_LENGTH} characters, all ASCII and none a space`;
  throw badInput('weak-secret', message, `Make one: export ${variable}=$(openssl rand -hex 24)`);
}

/** The name is resolved once, so that the address which is checked is the one which is bound. */
async function resolveListenAddress(host: string, token: string | undefined): Promise<string> {
  const { address } = (host && (await lookup(host.replace(/^\[(.+)\]$/, '$1')).catch(() => undefined))) || {};
  if (!address)
    throw badInput('cannot-listen', `"${host}" names no address`, 'Give --host an address of this machine.');
  if (token !== undefined || isLoopback(address)) return address;
  const message = `Serving on ${host} needs a token, because the archive holds your source`;
  throw badInput('token-needed', message, `Make one: export ${TOKEN_VARIABLE}=$(openssl rand -hex 24)`);
}

function formatOrigin({ address, port }: AddressInfo): string {
  if (address === '0.0.0.0' || address === '::') return `http://${hostname()}:${port}`;
  return `http://${isIPv6(address) ? `[${address}]` : address}:${port}`;
}
