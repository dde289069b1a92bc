import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { tempFolder } from '../support/files/folders.js';
import { expectStory, newcomer, shiplaneOk, startShiplane } from '../support/rig.js';

// A whole pipeline is many processes, and slow on a busy machine.
vi.setConfig({ testTimeout: 600_000 });

test('the demo ships 2.1.0 from three runtimes, serves it, and leaves a pipeline to go on with', async () => {
  const folder = join(tempFolder(), "Ada's demo");
  const demo = startShiplane(['demo', '--dir', folder, '--serve'], { env: newcomer() });
  try {
    const [, url] = await demo.printed(/Go on from here.*?(http:\/\/\S+)\s/s);
    expect(await (await fetch(url)).text()).toContain('2.1.0-db001');
  } finally {
    demo.child.kill('SIGINT');
  }
  expectStory(await demo.done);

  const { json } = await shiplaneOk(['status', '2.1.0', '--json'], { cwd: folder });
  expect(json).toMatchObject({
    build: '2.1.0-129',
    stages: { scrape: 'passed', build: 'passed', unit: 'passed', 'test-server': 'passed', functional: 'passed' },
    feeds: {
      internal: { version: '2.1.0-b0129' },
      qe: { version: '2.1.0-b0129' },
      prerelease: { version: '2.1.0-db001' },
      public: { version: '2.1.0' },
    },
  });
  const { stdout: log } = await shiplaneOk(['logs', '129', 'unit'], { cwd: folder });
  for (const runtime of ['node@22.', 'bun@1.']) expect(log).toContain(`ok   runtime: runs on ${runtime}`);

  const installed = JSON.parse(readFileSync(join(folder, 'app/node_modules/@lite/encryption/package.json'), 'utf8'));
  expect(installed).toMatchObject({ version: '2.1.0', dependencies: { '@lite/core': '2.1.0' } });
  await shiplaneOk(['verify', '129'], { cwd: folder });
});
