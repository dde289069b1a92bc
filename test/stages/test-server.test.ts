import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { logs } from '../../src/stages/logs.js';
import { functional, testServer } from '../../src/stages/one-stage.js';
import { openPipeline } from '../../src/stages/pipeline.js';
import { run } from '../../src/stages/run.js';
import { tempFolder } from '../support/files.js';
import { commit } from '../support/git.js';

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
