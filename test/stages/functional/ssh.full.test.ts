import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { listProcesses } from '../../../src/process/process-tree.js';
import { checkHost } from '../../../src/stages/functional/placement.js';
import { functionalPipeline } from '../../support/rig.js';
import { unusedPort } from '../../support/services/ports.js';
import { parentOf } from '../../support/services/processes.js';
import { startSshHosts } from '../../support/services/sshd.js';
import { expectGone, failuresOnAnyHost, fetchFrom, HANG, lifeOnAnyHost, SERVE } from './on-any-host.js';

let ssh;
beforeAll(async () => {
  ssh = await startSshHosts('one', 'two');
});
afterAll(() => ssh.stop());

const testServer = { run: 'unused', start: 'node server.mjs', ready: { http: '/' } };

function onHost(db, run = 'true', options?) {
  const services = { db: { host: 'ssh://one', start: SERVE, ...db } };
  return functionalPipeline({ functional: { sshConfig: ssh.config, services, suites: { main: { run } } } }, options);
}

describe('over SSH', () => {
  const where = () => ({ host: 'ssh://one', sshConfig: ssh.config });
  failuresOnAnyHost(where);
  lifeOnAnyHost(where);

  it('puts no variable and no command on a command line, and none on disk', async () => {
    const env = { DB_TOKEN: `secret-${crypto.randomUUID()}` };
    const word = crypto.randomUUID();
    const rig = await onHost({ start: `: ${word}; ${SERVE}`, env: { KEY: '${DB_TOKEN}' } }, HANG, { env });
    const running = rig.run();
    await rig.noted('suite');
    const own = new Set([process.pid]);
    const table = listProcesses();
    for (const pid of own) for (const row of table) if (row.parent === pid) own.add(row.pid);
    const lines = await Promise.all([...own].map((pid) => readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '')));
    const files = readdirSync(ssh.hosts.one.cache, { recursive: true, withFileTypes: true }).filter((entry) =>
      entry.isFile(),
    );
    const all = [...lines, ...files.map((file) => readFileSync(join(file.parentPath, file.name), 'utf8'))].join('\n');
    writeFileSync(join(rig.notes, 'go'), '');
    await running;
    expect(all).toContain('node\0server.mjs');
    expect([all.includes(env.DB_TOKEN), all.includes(word)]).toEqual([false, false]);
  });

  it('fails the rig when the connection drops, and the service ends with it', async () => {
    const rig = await onHost({}, HANG);
    const running = rig.run();
    await rig.noted('suite');
    // The service's supervisor is a child of the sshd process that serves its connection.
    process.kill(parentOf(parentOf(rig.note('pid'))), 'SIGKILL');
    const { fact } = await running;
    expect(fact).toMatchObject({
      fault: 'rig',
      message: expect.stringMatching(/^db lost its connection to ssh:\/\/one/),
    });
    await vi.waitFor(() => expectGone(rig), { timeout: 120_000 });
  });

  it('can be checked with nothing written', async () => {
    const { pipeline } = await onHost({});
    expect(await checkHost(pipeline, 'ssh://two')).toBe(`${process.platform} ${process.arch}, with bash and tar`);
    expect(await pipeline.store.get('lite/index/hosts.json')).toBeUndefined();
  });

  it('exits 4 and records nothing for a host that is down', async () => {
    const { error, fact } = await (await onHost({ host: `ssh://one:${await unusedPort()}` })).run();
    expect([error.exitCode, fact]).toEqual([4, undefined]);
    expect(error.message).toContain('Connection refused');
  });

  it('refuses a host whose key is not known, with no prompt', async () => {
    const strict = join(ssh.folder, 'asking-config');
    const config = readFileSync(ssh.config, 'utf8');
    writeFileSync(strict, config.replace('known_hosts', 'no_hosts').replace('Checking yes', 'Checking ask'));
    const services = { db: { host: 'ssh://one', start: SERVE } };
    const rig = await functionalPipeline({
      functional: { sshConfig: strict, services, suites: { main: { run: 'true' } } },
    });
    expect((await rig.run()).error.message).toContain('Host key verification failed');
    expect(rig.note('pid')).toBeUndefined();
  });

  it('names an SSH config that cannot be read', async () => {
    const services = { db: { host: 'ssh://one', start: SERVE } };
    const rig = await functionalPipeline({
      functional: { sshConfig: 'absent', services, suites: { main: { run: 'true' } } },
    });
    expect((await rig.run()).error).toMatchObject({
      exitCode: 2,
      message: expect.stringContaining(join(rig.pipeline.folder, 'absent')),
    });
  });

  it('says so when a service listens where the suite cannot reach it', async () => {
    const rig = await onHost({
      address: '127.0.0.2',
      start: 'SHIPLANE_BIND=127.0.0.1 node server.mjs',
      ready: { timeout: '10s' },
    });
    expect((await rig.run()).fact.message).toMatch(
      /it listens, but not at 127.0.0.2:\d+. Have it bind to \$SHIPLANE_BIND/,
    );
  });

  it("spreads test servers over hosts, and gives each the platform's runtime", async () => {
    const rig = await functionalPipeline({
      platforms: { node22: { runtime: 'node@22' } },
      testServer: { ...testServer, host: ['ssh://one', 'ssh://two'], start: 'NODE=$(node -v) node server.mjs' },
      functional: {
        sshConfig: ssh.config,
        suites: {
          main: { run: `for url in $SHIPLANE_TEST_SERVER_URLS; do ${fetchFrom('$url/env')}; done > "$NOTES/envs"` },
        },
      },
    });
    const { error, fact } = await rig.run();
    expect(error).toBeUndefined();
    const envs = rig
      .note('envs')!
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(envs.map((env) => [env.TEST_HOST, env.NODE])).toEqual([
      ['one', `v${fact.runtime.version}`],
      ['two', `v${fact.runtime.version}`],
    ]);
    expect(fact.runtime.version).toMatch(/^22\./);
    expect(envs[1].SHIPLANE_RUNTIME).toContain(ssh.hosts.two.cache);

    const copies = () => rig.pipeline.events.filter(({ message }) => message?.startsWith('copying')).length;
    await rig.nextBuild();
    expect([(await rig.run()).error, copies()]).toEqual([undefined, 2]);
  });

  it('drives a platform that only the host can run, and says what a host lacks', async () => {
    const program = join(ssh.hosts.one.cache, 'only-there');
    const rig = await functionalPipeline({
      platforms: { odd: { runtime: 'only-there' } },
      testServer: { ...testServer, host: 'ssh://one' },
      functional: { sshConfig: ssh.config, suites: { main: { run: 'test "$SHIPLANE_PLATFORM" = odd' } } },
    });
    expect((await rig.run()).fact).toMatchObject({
      fault: 'rig',
      message: expect.stringContaining('needs only-there on ssh://one'),
    });
    writeFileSync(program, '#!/bin/sh\necho 4.5.6\n', { mode: 0o755 });
    expect((await rig.run()).fact).toMatchObject({
      outcome: 'passed',
      runtime: { name: 'only-there', version: '4.5.6' },
    });
  });

  it('lets suites that name two hosts in opposite orders finish', async () => {
    const sections = (first, second) => ({
      functional: {
        sshConfig: ssh.config,
        services: { a: { host: `ssh://${first}`, start: SERVE }, b: { host: `ssh://${second}`, start: SERVE } },
        suites: { x: { run: 'true' }, y: { run: 'true' } },
      },
    });
    const rig = await functionalPipeline(sections('one', 'two'));
    const other = rig.start('functional', '--suite', 'x');
    await other.printed(/functional\/node\/x/);
    rig.rewrite(sections('two', 'one'));
    expect([(await rig.run({ suites: ['y'] })).error, (await other.done).code]).toEqual([undefined, 0]);
  });
});
