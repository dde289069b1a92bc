import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { openPipeline } from '../../../src/commands/open.js';
import { tempFolder } from '../files/folders.js';

/** Opens a pipeline file in a new folder. `events` collects what it emits. */
export async function testPipeline(config, { files = {}, env = {}, signal }: any = {}) {
  const folder = tempFolder({ 'shiplane.yaml': config, ...files });
  const events: any[] = [];
  const options = { env: { ...process.env, ...env }, signal, onEvent: (event) => events.push(event) };
  return { ...(await openPipeline({ config: join(folder, 'shiplane.yaml'), ...options })), folder, events };
}

/** A pipeline whose prerelease and public feeds are both at `url` with open gates, and whose retries do not pause. */
export function feedPipeline(url, token, { feed = {}, config = {}, env = {}, ...options }: any = {}) {
  const shared = { url, ...(token && { tokenEnv: 'FEED_TOKEN' }), requires: [], ...feed };
  const feeds = { prerelease: shared, public: shared, ...config.feeds };
  const quiet = {
    FEED_TOKEN: token,
    npm_config_fetch_retry_mintimeout: '1',
    npm_config_noproxy: '127.0.0.1,localhost',
  };
  // These two start a process at each promotion. A test of them gives its own `checks`.
  const checks = { breaking: 'off', lint: 'off' };
  return testPipeline({ product: 'lite', checks, ...config, feeds }, { ...options, env: { ...quiet, ...env } });
}

/** Frees every lease of a folder store, as the time does that passes while their holders are suspended. */
export function expireLeases({ store, config }) {
  return rm(store.locate(`${config.product}/index/leases`), { recursive: true });
}
