import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { functionalPipeline, start } from '../../support/rig.js';
import { isListening, strangerOnPort, unusedPort } from '../../support/services/ports.js';
import { isRunning, parentOf } from '../../support/services/processes.js';

export const SERVE = 'echo $$ > "$NOTES/pid"; echo $PORT > "$NOTES/port"; exec node server.mjs';
export const DAEMON = {
  start: 'echo $PORT > "$NOTES/port"; node server.mjs & echo $! | tee "$SHIPLANE_DATA/pid" > "$NOTES/pid"',
  stop: 'echo stopping; kill "$(cat "$SHIPLANE_DATA/pid")"; echo stopped >> "$NOTES/stops"',
};
/** A suite that hangs until the test leaves the note `go`. */
export const HANG = 'echo $$ > "$NOTES/suite"; until [ -f "$NOTES/go" ]; do sleep 0.1; done';

export function fetchFrom(url) {
  return `node -e 'fetch(process.argv[1]).then((reply) => reply.text()).then(console.log)' "${url}"`;
}

export async function expectGone({ note }) {
  expect(isRunning(note('pid'))).toBe(false);
  expect(await isListening(note('port'))).toBe(false);
}

/** Gives a service's `host`, and the SSH config if it needs one. */
type Where = () => { host: string; sshConfig?: string };

function oneService(where: Where) {
  const sections = (db, suite = {}) => ({
    functional: {
      sshConfig: where().sshConfig,
      services: { db: { host: where().host, start: SERVE, ...db } },
      suites: { main: { run: 'echo ran > "$NOTES/suite"', ...suite } },
    },
  });
  const withService = (db, suite?, options?) => functionalPipeline(sections(db, suite), options);
  return { sections, withService };
}

/** How a service fails, wherever it runs. */
export function failuresOnAnyHost(where: Where) {
  const { withService } = oneService(where);

  describe('a service that fails', () => {
    it('fails at once with its log when it dies at its start', async () => {
      const rig = await withService({ start: 'echo "no such bucket" > /dev/stderr; exit 3', ready: { timeout: '1h' } });
      const { error, fact } = await rig.run();
      expect(error).toMatchObject({ exitCode: 1 });
      expect(fact).toMatchObject({ fault: 'rig', message: 'db exited with code 3 before it was ready' });
      expect(fact.services[0].tail).toContain('no such bucket');
      expect(rig.pipeline.events.at(-1).logTail).toContain('no such bucket');
      expect(rig.note('suite')).toBeUndefined();
    });

    it('never tests against an old one that still holds the port, and leaves that alone', async () => {
      const old = await strangerOnPort();
      const rig = await withService({ ready: { port: old.port, http: '/' } });
      const { fact } = await rig.run();
      expect(fact).toMatchObject({ fault: 'rig', message: expect.stringMatching(`port ${old.port} on .* is in use`) });
      expect([rig.note('pid'), rig.note('suite'), old.requests]).toEqual([undefined, undefined, []]);
      expect(await isListening(old.port)).toBe(true);
      old.close();
    });

    it('ends the suite at once when it dies under it', async () => {
      const rig = await withService({}, { run: `${fetchFrom('$SHIPLANE_DB_URL/exit')} & ${HANG}` });
      const { fact } = await rig.run();
      expect(fact).toMatchObject({ fault: 'rig', message: 'db exited with code 7 while it was in use' });
      expect(isRunning(rig.note('suite'))).toBe(false);
    });

    it('is blamed even if the suite is the first to notice', async () => {
      const rig = await withService({}, { run: 'kill -KILL "$(cat "$NOTES/pid")"; exit 1' });
      expect((await rig.run()).fact).toMatchObject({ fault: 'rig', message: expect.stringContaining('code 137') });
    });

    it('says what it waited for when it is never ready', async () => {
      const rig = await withService({ start: 'echo $$ > "$NOTES/pid"; sleep 1000', ready: { timeout: '1s' } });
      expect((await rig.run()).fact.message).toMatch(/^db was not ready after 1.0s: nothing listens on .*\$PORT$/);
      expect(isRunning(rig.note('pid'))).toBe(false);
    });

    it('is stopped when its seed hangs', async () => {
      const rig = await withService({ seed: 'sleep 1000', timeout: '1s' });
      expect((await rig.run()).fact.message).toBe('db could not be set up: `seed` timed out after 1.0s');
      await expectGone(rig);
    });
  });
}

/** How a service is installed, run and ended, wherever it runs. */
export function lifeOnAnyHost(where: Where) {
  const { sections, withService } = oneService(where);

  describe('what is left', () => {
    const escapee = `node -e 'const child = require("child_process").spawn("sleep", ["1000"], { detached: true, stdio: "ignore" }); console.log(child.pid); child.unref()' > "$NOTES/escapee"`;

    it.each([
      ['a pass', { run: 'true' }, 'passed'],
      ['a failure', { run: 'false' }, 'failed'],
      ['a timeout', { run: 'sleep 1000', timeout: '200ms' }, 'failed'],
    ])('is no process and no port after %s', async (_after, suite, outcome) => {
      const rig = await withService({ start: `sleep 1000 & echo $! > "$NOTES/child"; ${escapee}; ${SERVE}` }, suite);
      const { fact } = await rig.run();
      expect([fact.outcome, fact.fault]).toEqual([outcome, outcome === 'failed' ? 'product' : undefined]);
      await expectGone(rig);
      expect(isRunning(rig.note('child'))).toBe(false);
      // Only Linux shows another process's environment, in which the mark is.
      if (process.platform === 'linux') expect(isRunning(rig.note('escapee'))).toBe(false);
    });

    it('is nothing after Ctrl-C, even of a service that ignores SIGTERM', async () => {
      const rig = await withService(
        { start: `(trap '' TERM; exec sleep 1000) & echo $! > "$NOTES/child"; ${SERVE}` },
        { run: HANG },
      );
      const cli = rig.start('functional');
      await rig.noted('suite');
      cli.child.kill('SIGINT');
      expect((await cli.done).code).toBe(4);
      await expectGone(rig);
      expect([rig.note('child'), rig.note('suite')].map(isRunning)).toEqual([false, false]);
    });

    it('stops by itself when Shiplane is killed, a daemon through its own `stop`', async () => {
      const rig = await withService(DAEMON, { run: HANG });
      const cli = rig.start('functional');
      await rig.noted('suite');
      cli.child.kill('SIGKILL');
      expect(await rig.noted('stops')).toBe('stopped');
      await vi.waitFor(() => expectGone(rig), { timeout: 120_000 });
    });

    it('is cleared by the next run if its supervisor was killed too, and no other process is touched', async () => {
      const port = await unusedPort();
      const rig = await withService({ ready: { port } }, { run: HANG });
      const twin = start('node', ['-e', 'setInterval(() => {}, 1000)', 'server.mjs'], { env: { PORT: String(port) } });
      const cli = rig.start('functional');
      await rig.noted('suite');
      const leftover = rig.note('pid');
      cli.child.kill('SIGSTOP');
      process.kill(parentOf(leftover), 'SIGKILL');
      cli.child.kill('SIGKILL');
      await cli.done;
      expect(await isListening(port)).toBe(true);

      writeFileSync(join(rig.notes, 'go'), '');
      expect((await rig.run()).error).toBeUndefined();
      expect([leftover, twin.child.pid].map(isRunning)).toEqual([false, true]);
      await expectGone(rig);
      twin.child.kill();
    });
  });

  describe('a daemon', () => {
    it('is stopped before its start and after the suite, and then gives its log', async () => {
      const rig = await withService(
        { ...DAEMON, logs: 'echo "from the journal"' },
        { run: fetchFrom('$SHIPLANE_DB_URL/hello') },
      );
      const { error, fact } = await rig.run();
      expect(error).toBeUndefined();
      expect(fact.services[0].tail).toMatch(/stopping\n.*listening\nasked \/hello\nstopping\nfrom the journal$/s);
      await expectGone(rig);
    });

    it('may be stopped and started again by its own `reset`', async () => {
      const down = `while ${fetchFrom('$SHIPLANE_DB_URL')}; do :; done`;
      const reset = `${DAEMON.stop}; ${down}; ${DAEMON.start}`;
      const rig = await withService({ ...DAEMON, reset }, { run: `${fetchFrom('$SHIPLANE_DB_URL')} > "$NOTES/seen"` });
      expect((await rig.run()).error).toBeUndefined();
      expect([rig.note('seen'), rig.note('stops')]).toEqual([rig.note('pid'), 'stopped\nstopped']);
      await expectGone(rig);
    });

    it('fails the rig when it dies under the suite', async () => {
      const rig = await withService(DAEMON, { run: `kill "$(cat "$NOTES/pid")"; ${HANG}` });
      expect((await rig.run()).fact).toMatchObject({
        fault: 'rig',
        message: expect.stringMatching(/^db stopped listening/),
      });
    });

    it('does not use up its time when it dies in the background at its start', async () => {
      const rig = await withService({
        start: '{ sleep 3; echo "bad config"; } &',
        stop: 'true',
        ready: { timeout: '1h' },
      });
      const { fact } = await rig.run();
      expect(fact.message).toBe('db ended in the background before it was ready');
      expect(fact.services[0].tail).toContain('bad config');
    });
  });

  describe('its folder', () => {
    it('keeps what `install` made, and has only the present source and an empty data folder', async () => {
      const install = 'bash install.sh; echo once >> "$NOTES/installs"';
      const look =
        'find . "$SHIPLANE_DATA" -type f -exec cat {} + | sort > "$NOTES/seen"; echo stale > "$SHIPLANE_DATA/file"';
      const db = { cwd: 'db', install, start: `${look}; node -e 'net.createServer().listen(process.env.PORT)'` };
      const common = { 'db/install.sh': 'mkdir -p lib; echo made > lib/tool\n', 'secret.txt': 'above\n' };
      const rig = await withService(db, {}, { files: { ...common, 'db/lib/old': 'old\n', 'db/x/y': 'nested\n' } });
      const seen = () =>
        rig
          .note('seen')!
          .split('\n')
          .filter((line) => !line.includes('lib/tool'));
      await rig.run();
      expect(seen()).toEqual(['made', 'nested', 'old']);

      await rig.nextBuild({ ...common, 'db/lib/new': 'new\n', 'db/x': 'now a file\n' });
      await rig.run();
      expect([seen(), rig.note('installs')]).toEqual([['made', 'new', 'now a file'], 'once']);

      await rig.nextBuild({ 'db/install.sh': 'mkdir -p lib; echo remade > lib/tool2\n' });
      await rig.run();
      expect([seen(), rig.note('installs')]).toEqual([['remade'], 'once\nonce']);

      rig.rewrite(sections({ ...db, install: 'echo other > "$NOTES/installs"' }));
      await rig.nextBuild();
      await rig.run();
      expect(rig.note('installs')).toBe('other');
    });

    it('has `install` run again after one that failed', async () => {
      const rig = await withService({ install: 'echo try >> "$NOTES/installs"; test -f "$NOTES/go"' });
      expect((await rig.run()).fact.message).toBe('db could not be set up: `install` exited with code 1');
      writeFileSync(join(rig.notes, 'go'), '');
      expect((await rig.run()).error).toBeUndefined();
      expect(rig.note('installs')).toBe('try\ntry');
    });
  });

  it('gets its variables as text, with no credential that `env` does not pass, and has secrets masked', async () => {
    const odd = `it's "$(touch "$NOTES/ran")" \`x\` \\n\n}\nexit é`;
    const env = { DB_TOKEN: 'hunter2-hunter2', NPM_TOKEN: 'npm-credential' };
    const inPieces = 'printf "token ${KEY:0:7}"; sleep 0.2; echo "${KEY:7}"';
    const db = {
      start: `${inPieces}; ${SERVE}`,
      env: { ODD: odd, KEY: '${DB_TOKEN}', home: 'mine', SELF: 'at ${PORT}' },
    };
    const rig = await withService(db, { run: `${fetchFrom('$SHIPLANE_DB_URL/env')} > "$NOTES/env"` }, { env });
    const { fact } = await rig.run();
    const seen = JSON.parse(rig.note('env')!);
    expect(seen).toMatchObject({ ODD: odd, KEY: env.DB_TOKEN, home: 'mine', SELF: `at ${seen.PORT}` });
    expect(seen).toMatchObject({ SHIPLANE_BUILD: '1', SHIPLANE_PLATFORM: 'node', SHIPLANE_DB_PORT: seen.PORT });
    expect([seen.NPM_TOKEN, seen.SHIPLANE_OUT, rig.note('ran')]).toEqual([undefined, undefined, undefined]);
    expect(fact.services[0].tail).toContain('token ***\n');
  });
}
