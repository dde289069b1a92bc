import { request } from 'node:http';
import { onTestFinished } from 'vitest';
import { testPipeline } from './pipeline.js';

export const SITE_CONFIG = `product: lite
platforms: { node: {}, bun: {} }
unit: { source: { run: npm test } }
`;

/** Serves a new pipeline on a free port until the test ends. */
export async function testSite(config = SITE_CONFIG, { env = {}, files = {}, ...options }: any = {}) {
  const { serve } = await import('../../../src/commands/serve.js');
  const controller = new AbortController();
  const pipeline = await testPipeline(config, { env, files, signal: controller.signal });
  const { addresses, stopped } = await serve(pipeline, { port: 0, ...options });
  onTestFinished(async () => {
    controller.abort();
    await stopped;
  });
  return { ...pipeline, ...addresses, get: (path, more?) => ask(addresses.url, path, more) };
}

/** Sends `path` exactly as it is written, which fetch would not. It fails if the body is cut short. */
export function ask(url, path, { method = 'GET', headers = {}, body = undefined }: any = {}): Promise<any> {
  return new Promise((resolve, reject) => {
    request(url, { path, method, headers, agent: false }, (response) => {
      response.toArray().then((chunks) => {
        const bytes = Buffer.concat(chunks);
        const json =
          response.headers['content-type']?.includes('json') && bytes.length ? JSON.parse(`${bytes}`) : undefined;
        resolve({ status: response.statusCode, headers: response.headers, bytes, text: bytes.toString(), json });
      }, reject);
    })
      .on('error', reject)
      .end(body);
  });
}

/** Options for `makeBuild`: scraped and built, with one package whose tarball is `bytes`. */
export function packed(bytes: string | Uint8Array = 'the package') {
  return { source: 'src', packages: [{ name: '@lite/core', version: '0.0.0', bytes }] };
}

/** Options for a build of SITE_CONFIG that has passed its tests and is on qe. */
export const GREEN = {
  ...packed(),
  steps: { 'unit/node/source': {}, 'unit/bun/source': {} },
  feeds: ['internal', 'qe'],
};

/** Options for a build of SITE_CONFIG whose tests failed on bun. `text` stands wherever the tests' own words would. */
export function failedOnBun(text = 'merges a conflict') {
  const failure = {
    outcome: 'failed',
    message: '1 of 14 tests failed',
    tests: { total: 14, failed: 1, skipped: 0, failures: [{ name: text, message: `expected ${text}` }] },
    log: `\x1b[31mnot ok\x1b[39m ${text}\n`,
  };
  return { ...packed(), steps: { 'unit/node/source': {}, 'unit/bun/source': failure } };
}
