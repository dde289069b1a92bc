import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { logs } from '../../../src/commands/logs.js';
import { openPipeline } from '../../../src/commands/open.js';
import { run } from '../../../src/commands/run.js';
import { functional, testServer } from '../../../src/commands/stage.js';
import { tempFolder } from '../../support/files/folders.js';
import { commit } from '../../support/files/git.js';
import { failureOf, PACK, scrapedProduct } from '../../support/rig.js';
import { SERVER } from '../../support/services/ports.js';

const APP = `
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
const { version } = createRequire(import.meta.url)('greeter/package.json');
createServer((_request, response) => response.end(version)).listen(process.env.PORT);
`;

const SUITE = `
for (const name of ['TEST_SERVER', 'ECHO'])
  console.log(name, await (await fetch(process.env['SHIPLANE_' + name + '_URL'])).text());
`;

const CONFIG = `
product: greeter
version: 2.1.0
editions:
  default: { cwd: lib, run: 'npm pack --pack-destination "$SHIPLANE_OUT"' }
platforms: { good: {}, broken: {}, empty: {} }
testServer:
  cwd: app
  run: |
    case $SHIPLANE_PLATFORM in
      good) cp -R . "$SHIPLANE_OUT" ;;
      broken) exit 5 ;;
    esac
  start: node server.mjs
functional:
  services:
    echo: { cwd: app, packages: true, start: node server.mjs }
  suites:
    versions: { cwd: suite, run: node suite.mjs }
`;

describe('the test server', () => {
  it('is built from the qe feed for each platform, and runs there with the packages in it', async () => {
    const folder = tempFolder();
    commit(folder, {
      'shiplane.yaml': CONFIG,
      'lib/package.json': { name: 'greeter', version: '0.0.0' },
      'app/server.mjs': APP,
      'suite/suite.mjs': SUITE,
    });
    const pipeline = await openPipeline({ config: join(folder, 'shiplane.yaml') });
    await run(pipeline, undefined, { until: 'internal' });
    for (const stage of [testServer, functional]) await expect(stage(pipeline)).rejects.toMatchObject({ exitCode: 3 });

    const { exitCode, message } = await run(pipeline).catch((error) => error);
    expect(exitCode).toBe(1);
    expect(message).toContain('test-server/broken: the command exited with code 5');
    expect(message).toContain('test-server/empty: the command left nothing in $SHIPLANE_OUT');

    await functional(pipeline, 'latest', { platforms: ['good'] });
    const { text } = (await logs(pipeline, 1, { step: 'functional/good' })).logs.at(-1)!;
    expect(text).toContain('TEST_SERVER 2.1.0-b0001\nECHO 2.1.0-b0001\n');
  });
});

describe('a run with a platform that needs another machine', () => {
  const product = (sections) =>
    scrapedProduct(
      { editions: { ce: { run: `${PACK} pack lib` } }, platforms: { here: {}, far: { os: 'aix' } }, ...sections },
      {
        files: {
          'lib/package.json': { name: 'lib', version: '1.0.0', type: 'module' },
          'lib/app/build.js': 'if (typeof require !== "undefined") process.exit(1);',
          'lib/app/server.mjs': SERVER,
        },
      },
    );

  it('exits 4 only after the suites of the other platforms, whose tests keep their module system', async () => {
    const { pipeline, statuses } = await product({
      testServer: { cwd: 'lib/app', run: 'node build.js; cp server.mjs "$SHIPLANE_OUT"', start: 'node server.mjs' },
      functional: { suites: { main: { run: 'true' } } },
    });
    expect(await failureOf(run(pipeline, 1))).toMatchObject({
      exitCode: 4,
      hint: 'Run there: shiplane test-server 1 --platform far',
    });
    expect(await statuses('functional')).toEqual({
      'functional/here/main': 'passed',
      'functional/far/main': 'pending',
    });
  });

  it('stops at a gate that waits for it, also when --platform leaves it out', async () => {
    const { pipeline } = await product({ unit: { source: { run: 'true' } } });
    for (const [platforms, command] of [
      [['here'], 'run'],
      [undefined, 'test'],
    ] as any) {
      const { exitCode, hint, result } = await failureOf(run(pipeline, 1, { platforms }));
      expect([exitCode, hint]).toEqual([4, `Run there: shiplane ${command} 1 --platform far`]);
      expect(Object.keys(result.feeds)).toEqual(['internal']);
    }
  });
});
