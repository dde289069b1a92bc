import { describe, expect, it } from 'vitest';
import { functionalPipeline } from '../../support/rig.js';
import { isListening } from '../../support/services/ports.js';
import { isRunning } from '../../support/services/processes.js';
import { HANG } from './on-any-host.js';

const cli = 'redis-cli -h "$SHIPLANE_REDIS_HOST" -p "$SHIPLANE_REDIS_PORT"';
const notePid = `echo $SHIPLANE_REDIS_PORT > "$NOTES/port"; ${cli} info server | tr -d '\\r' | sed -n 's/^process_id://p' > "$NOTES/pid"`;
const common = { reset: `${cli} flushall`, seed: `${cli} set greeting hello` };
const foreground = { ...common, start: 'redis-server --port "$PORT" --bind "$SHIPLANE_BIND" --dir "$SHIPLANE_DATA"' };
const daemon = {
  ...common,
  start: `${foreground.start} --logfile redis.log --daemonize yes; echo $PPID > "$NOTES/supervisor"`,
  stop: 'redis-cli -p "$PORT" shutdown nosave',
  logs: 'cat "$SHIPLANE_DATA/redis.log"',
};

describe('a real redis-server, from config alone', () => {
  it.each([
    ['in the foreground', foreground],
    ['as a daemon', daemon],
  ])('serves a suite %s', async (_how, redis) => {
    const run = `${notePid}; test "$(${cli} get greeting)" = hello; test "$(${cli} incr runs)" = 1; ${cli} save`;
    const rig = await functionalPipeline({
      functional: { services: { redis }, suites: { one: { run }, two: { run } } },
    });
    const { error, fact } = await rig.run();
    expect(error).toBeUndefined();
    expect(fact.services[0].tail).toContain('Ready to accept connections');
    expect([isRunning(rig.note('pid')), await isListening(rig.note('port'))]).toEqual([false, false]);
  });

  // Redis leaves its process group and overwrites its environment, so only its own `stop` can find it.
  it('is stopped on its old port by the next run, after Shiplane and the supervisor were both killed', async () => {
    const sections = (run) => ({ functional: { services: { redis: daemon }, suites: { main: { run } } } });
    const rig = await functionalPipeline(sections(`${notePid}; ${HANG}`));
    const killed = rig.start('functional');
    await rig.noted('suite');
    killed.child.kill('SIGSTOP');
    process.kill(Number(rig.note('supervisor')), 'SIGKILL');
    killed.child.kill('SIGKILL');
    await killed.done;
    expect(isRunning(rig.note('pid'))).toBe(true);

    rig.rewrite(sections('true'));
    expect((await rig.run()).error).toBeUndefined();
    expect([isRunning(rig.note('pid')), await isListening(rig.note('port'))]).toEqual([false, false]);
  });
});
