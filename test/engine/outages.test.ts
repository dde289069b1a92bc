import { statfs } from 'node:fs/promises';
import { createServer } from 'node:http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { build } from '../../src/commands/stage.js';
import { tempFolder } from '../support/files/folders.js';
import { failureOf, scrapedProduct } from '../support/rig.js';
import { listenOnLoopback } from '../support/services/registry.js';

vi.mock('node:fs/promises', async (original) => {
  const real: any = await original();
  return { ...real, statfs: vi.fn(real.statfs) };
});

test("a registry that is down during the default recipe's install gives no verdict; a missing package does", async () => {
  let status = 503;
  const registry = createServer((_request, response) => response.writeHead(status).end());
  onTestFinished(() => void registry.close());
  const url = await listenOnLoopback(registry);
  const product = await scrapedProduct(
    {},
    {
      files: { 'package.json': { name: 'a', version: '1.0.0', scripts: { build: 'true' }, dependencies: { b: '1' } } },
      env: { npm_config_registry: url, npm_config_cache: tempFolder(), npm_config_fetch_retries: '0' },
    },
  );
  expect(await failureOf(build(product.pipeline))).toMatchObject({ exitCode: 4, code: 'registry-down' });
  expect(await product.statuses('build')).toEqual({ 'build/default': 'pending' });
  status = 404;
  expect(await failureOf(build(product.pipeline))).toMatchObject({ exitCode: 1 });
  expect((await product.step('build/default')).fact).toMatchObject({ fault: 'product' });
});

test('a command that fails on a full disk gives no verdict', async () => {
  const product = await scrapedProduct({ editions: { ce: { run: 'false' } } }, { files: { 'README.md': '' } });
  vi.mocked(statfs).mockResolvedValueOnce({ blocks: 1000, bavail: 0, bsize: 4096 } as any);
  expect(await failureOf(build(product.pipeline))).toMatchObject({ exitCode: 4, code: 'disk-full' });
  expect(await product.statuses('build')).toEqual({ 'build/ce': 'pending' });
});
