import { describe, expect, it } from 'vitest';
import { functionalPipeline, recordStep } from '../../support/rig.js';
import { unusedPort } from '../../support/services/ports.js';
import { failuresOnAnyHost, fetchFrom, SERVE } from './on-any-host.js';

const testServer = { run: 'unused', start: 'node server.mjs', ready: { http: '/' } };
const say = (what) => `echo ${what} >> "$NOTES/order"`;

describe('on this machine', () => failuresOnAnyHost(() => ({ host: 'local' })));

describe('a functional run', () => {
  it('installs, stops, starts in the order of needs, resets and seeds, and stops in reverse', async () => {
    const traced = (name) => `trap '${say(`${name} ends`)}' TERM; ${say(`${name} starts`)}; node server.mjs & wait`;
    const rig = await functionalPipeline({
      testServer: { ...testServer, start: traced('test-server') },
      functional: {
        services: {
          gateway: { needs: ['db'], install: say('gateway installs'), start: traced('gateway') },
          db: {
            start: `${say('db starts')}; node server.mjs &`,
            stop: `${say('db stops')}; false`,
            reset: say('db resets'),
            seed: say('db seeds'),
          },
        },
        suites: { main: { run: say('suite') } },
      },
    });
    expect((await rig.run()).error).toBeUndefined();
    expect(rig.note('order')!.split('\n')).toEqual([
      ...['gateway installs', 'db stops', 'db starts', 'db resets', 'db seeds', 'gateway starts', 'test-server starts'],
      ...['suite', 'test-server ends', 'gateway ends', 'db stops'],
    ]);
  });

  it('tells each service, each test server and the suite where all of them listen', async () => {
    const port = await unusedPort();
    const tell = (name) =>
      `env | grep '^SHIPLANE_.*_URL=' | cut -d= -f1 | LC_ALL=C sort | xargs > "$NOTES/${name}"; node server.mjs`;
    const rig = await functionalPipeline({
      testServer: { ...testServer, instances: 2, ready: { port } },
      functional: {
        services: {
          db: { start: tell('db') },
          'sync-gateway': { needs: ['db'], start: tell('gateway') },
          edge: { needs: ['sync-gateway'], start: tell('edge') },
        },
        suites: {
          main: {
            run: `node -p 'JSON.stringify(process.env)' > "$NOTES/suite"; ${fetchFrom('$SHIPLANE_TEST_SERVER_2_URL/env')} > "$NOTES/second"`,
            env: { BUCKET: '${SHIPLANE_DB_URL}/bucket' },
          },
        },
      },
    });
    const { fact } = await rig.run();
    const all = ['DB', 'EDGE', 'SYNC_GATEWAY', 'TEST_SERVER_1', 'TEST_SERVER_2', 'TEST_SERVER'];
    for (const name of ['db', 'edge'])
      expect(rig.note(name)).toBe(all.map((prefix) => `SHIPLANE_${prefix}_URL`).join(' '));
    const suite = JSON.parse(rig.note('suite')!);
    expect(suite).toMatchObject({
      SHIPLANE_TEST_SERVER_URL: `http://127.0.0.1:${port}`,
      SHIPLANE_TEST_SERVER_URLS: `http://127.0.0.1:${port} http://127.0.0.1:${port + 1}`,
      BUCKET: `http://${suite.SHIPLANE_DB_HOST}:${suite.SHIPLANE_DB_PORT}/bucket`,
    });
    expect(JSON.parse(rig.note('second')!)).toMatchObject({
      SHIPLANE_INSTANCE: '2',
      SHIPLANE_RUNTIME: process.execPath,
      SHIPLANE_EDGE_URL: suite.SHIPLANE_EDGE_URL,
    });
    expect(fact.services.map(({ name }) => name)).toEqual([
      'db',
      'sync-gateway',
      'edge',
      'test-server-1',
      'test-server-2',
    ]);
  });

  it('waits until the path answers well, not just until the port is open', async () => {
    const warming = `let asked = 0; http.createServer((_, reply) => reply.writeHead(++asked < 4 ? 503 : 200).end(String(asked))).listen(process.env.PORT)`;
    const services = { db: { start: `node -e '${warming}'`, ready: { http: '/health' } } };
    const rig = await functionalPipeline({
      functional: { services, suites: { main: { run: `${fetchFrom('$SHIPLANE_DB_URL')} > "$NOTES/asked"` } } },
    });
    await rig.run();
    expect(rig.note('asked')).toBe('5');
  });

  it('does not reset the connection of a server that greets it and handles no errors', async () => {
    const greeter = `net.createServer((socket) => socket.resume().write("hello")).listen(process.env.PORT)`;
    const services = { db: { start: `node -e '${greeter}'`, seed: 'true' } };
    const rig = await functionalPipeline({ functional: { services, suites: { main: { run: 'true' } } } });
    expect((await rig.run()).error).toBeUndefined();
  });

  it("masks a secret that only the test server's `env` names as one", async () => {
    const telling = { ...testServer, start: 'echo "key $API_TOKEN"; node server.mjs', env: { API_TOKEN: '${PLAIN}' } };
    const rig = await functionalPipeline(
      { testServer: telling, functional: { suites: { main: { run: 'true' } } } },
      { env: { PLAIN: 'hunter2-hunter2' } },
    );
    expect((await rig.run()).fact.services[0].tail).toContain('key ***\n');
  });

  it('starts no other suite after a failure under --fail-fast, whatever the concurrency', async () => {
    const suites = { a: { run: 'false' }, b: { run: 'false' } };
    const rig = await functionalPipeline({ functional: { services: { db: { start: SERVE } }, suites } });
    const { steps } = await rig.run({ failFast: true, concurrency: 8 });
    expect(steps.map(({ status }) => status)).toEqual(['failed', 'pending']);
  });

  it('fails a suite that exits 0 if its JUnit file shows failures or no test', async () => {
    const junit = (body) => ({ run: `echo '<testsuite>${body}</testsuite>' > "$SHIPLANE_OUT/junit.xml"` });
    const suites = { failing: junit('<testcase name="a"><failure/></testcase>'), none: junit('') };
    const { error, steps } = await (await functionalPipeline({ functional: { suites } })).run();
    expect(error).toMatchObject({ exitCode: 1 });
    expect(steps.map(({ status, fact }) => [status, fact!.message])).toEqual([
      ['failed', expect.stringMatching(/^1 of 1 tests? failed: a$/)],
      ['failed', 'the JUnit report shows no test'],
    ]);
  });

  it('says that `start` must stay in the foreground', async () => {
    const rig = await functionalPipeline({
      functional: { services: { db: { start: 'sleep 1000 &' } }, suites: { main: { run: 'true' } } },
    });
    expect((await rig.run()).fact.message).toContain('must stay in the foreground');
  });

  it("counts a test server's crash under the suite against the product", async () => {
    const rig = await functionalPipeline({
      testServer,
      functional: { suites: { main: { run: fetchFrom('$SHIPLANE_TEST_SERVER_URL/exit') } } },
    });
    expect((await rig.run()).fact).toMatchObject({
      fault: 'product',
      message: expect.stringMatching(/^test-server exited with code 7/),
    });
  });

  it('tries again on fresh services, and repeats only what has not passed', async () => {
    const rig = await functionalPipeline({
      functional: {
        retries: 1,
        services: { db: { start: `${say('start')}; ${SERVE}` } },
        suites: {
          flaky: { run: '[ -f "$NOTES/tried" ] || { touch "$NOTES/tried"; exit 1; }' },
          other: { run: 'true' },
        },
      },
    });
    const { steps } = await rig.run({ suites: ['flaky'] });
    expect(steps.map(({ status, fact }) => [status, fact?.tries])).toEqual([
      ['passed', 2],
      ['pending', undefined],
    ]);
    await rig.run();
    expect(rig.note('order')).toBe('start\nstart\nstart');
  });

  it('runs the platforms that it can, and says what the others need', async () => {
    const rig = await functionalPipeline({
      platforms: { here: {}, unbuilt: {}, far: { os: process.platform === 'win32' ? 'linux' : 'win32' } },
      testServer,
      functional: { suites: { main: { run: 'true' } } },
    });
    await recordStep(rig.pipeline, rig.build, 'test-server/unbuilt', { outcome: 'failed' });
    const { error, steps } = await rig.run();
    expect(steps.map(({ status }) => status)).toEqual(['passed', 'pending', 'pending']);
    expect(error).toMatchObject({ exitCode: 4, hint: expect.stringContaining('shiplane functional 1 --platform far') });
    expect((await rig.run({ platforms: ['unbuilt'] })).error).toMatchObject({
      exitCode: 3,
      hint: 'Build it first: shiplane test-server 1 --platform unbuilt',
    });
  });
});
