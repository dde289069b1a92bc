import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { runCommand } from '../../src/process/command.js';
import { tempFolder } from '../support/files/folders.js';
import { runScript as run } from '../support/services/commands.js';
import { isRunning, LEAVES_CHILDREN, PIDS, pidsIn } from '../support/services/processes.js';

describe('a command', () => {
  test('has its output and errors logged in order, also through /dev/stderr', async () => {
    const { result, output } = await run('echo 1; echo 2 >&2; echo 3 >/dev/stdout; echo 4 >/dev/stderr; printf 5');
    expect(result).toEqual({ outcome: 'succeeded' });
    expect(output).toBe('1\n2\n3\n4\n5');
  });

  test.each([
    ['exit 7', { outcome: 'failed', code: 7 }],
    ['false\necho carried on', { outcome: 'failed', code: 1 }],
    ['false | cat', { outcome: 'failed', code: 1 }],
    ['kill -TERM $$; sleep 60', { outcome: 'killed', signal: 'SIGTERM' }],
    ['echo "$NOT_SET"; cat; true & wait', { outcome: 'succeeded' }],
    ['if then', { outcome: 'failed', code: 2 }],
  ])('%j ends as %j', async (script, expected) => {
    expect((await run(script)).result).toEqual(expected);
  });

  test('gets arguments as they are', async () => {
    const awkward = `a 'b' "c" $(echo no) \\n é`;
    expect((await run(['printf', '%s|', awkward, ''])).output).toBe(`${awkward}||`);
  });

  test('that cannot start is an error', async () => {
    expect((await run('true', { cwd: '/no/such/folder' })).result).toMatchObject({ thrown: { code: 'ENOENT' } });
    expect((await run('true', { env: { A: '\0' } })).result).toMatchObject({ thrown: { code: 'bad-command' } });
    expect((await run('echo \0')).result).toMatchObject({ thrown: { code: 'bad-command' } });
  });

  test('loses none of a long output that it ends right after', async () => {
    expect((await run('head -c 5000000 /dev/zero; printf end')).output).toHaveLength(5_000_003);
  });

  test('does not read ~/.bashrc when Shiplane was started over ssh', async () => {
    const HOME = tempFolder({ '.bashrc': 'export NPM_TOKEN=from-bashrc' });
    const env = { PATH: process.env.PATH, HOME, SSH_CLIENT: '127.0.0.1 50000 22' };
    expect((await run('echo "[$NPM_TOKEN]"', { env })).output).toBe('[]\n');
  });

  test('is held back by a slow log, so that its output does not pile up in memory', async () => {
    const cwd = tempFolder();
    let unreadAtEnd = 0;
    const capture = async (output) => {
      for await (const chunk of output) {
        if (existsSync(join(cwd, 'done'))) unreadAtEnd += chunk.length;
        await setTimeout(2);
      }
    };
    const command = { run: 'head -c 20000000 /dev/zero; : > done', cwd, env: process.env, timeout: 120_000 };
    const result = await runCommand({ ...command, log: { capture } }, new AbortController().signal);
    expect(result).toEqual({ outcome: 'succeeded' });
    expect(unreadAtEnd).toBeLessThan(4_000_000);
  });

  test('has a token masked that it prints across two chunks', async () => {
    const { output } = await run('printf "a s3cret-"; sleep 0.1; printf "token b" >&2', { secret: 's3cret-token' });
    expect(output).toBe('a *** b');
  });
});

describe('the whole process tree ends', () => {
  test.each([0, 1])('when the command exits with %i and leaves children', async (code) => {
    const { result, output } = await run(`${LEAVES_CHILDREN} exit ${code}`);
    expect(result).toEqual(code ? { outcome: 'failed', code } : { outcome: 'succeeded' });
    expect(pidsIn(output).filter(isRunning)).toEqual([]);
  });

  test('at the timeout', async () => {
    // The children must be up before the time runs out, however slow the machine is.
    let ended = { result: {}, output: '' };
    for (let timeout = 400; !PIDS.test(ended.output); timeout *= 3)
      ended = await run(`${LEAVES_CHILDREN} wait`, { timeout });
    expect(ended.result).toMatchObject({ outcome: 'timed-out' });
    expect(pidsIn(ended.output).filter(isRunning)).toEqual([]);
  });

  test('on an abort, even if it ignores SIGTERM, and its last words are kept', async () => {
    const controller = new AbortController();
    const { result, output } = await run(
      `trap 'echo not yet' TERM; ${LEAVES_CHILDREN} while :; do sleep 1 || :; done`,
      {
        signal: controller.signal,
        onText: (text) => PIDS.test(text) && controller.abort('stop'),
      },
    );
    expect(result).toEqual({ thrown: 'stop' });
    expect(output).toContain('not yet');
    expect(pidsIn(output).filter(isRunning)).toEqual([]);
  });

  test("and no other command's does; a daemon lives until its command is stopped", async () => {
    const controller = new AbortController();
    let onText: (text: string) => void = () => undefined;
    const printed = new Promise<string>((resolve) => {
      onText = resolve;
    });
    const daemon = run('(sleep 600 & echo $!); sleep 600', { signal: controller.signal, onText });
    const pid = (await printed).trim();
    await run('sleep 600 &');
    expect(isRunning(pid)).toBe(true);
    controller.abort();
    await daemon;
    expect(isRunning(pid)).toBe(false);
  });
});
