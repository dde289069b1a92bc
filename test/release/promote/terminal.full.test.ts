import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { beforeAll, describe, expect, it } from 'vitest';
import { reply, startFaultProxy } from '../../support/fakes/fault-proxy.js';
import { CLI, feedPipeline, freshScope, makeBuild, packageTree } from '../../support/rig.js';
import { startRegistry } from '../../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry();
});

async function setUp() {
  const proxy = await startFaultProxy(registry.url);
  const pipeline = await feedPipeline(proxy.url, registry.token);
  await makeBuild(pipeline, { packages: packageTree(freshScope(), 2) });

  /** Promotes on a real terminal, made by util-linux's `script`, and types each answer once its question shows. */
  async function onTerminal(flags, answers: [string, string][]) {
    const command = `exec "$NODE" "$CLI" promote 1 --to prerelease ${flags}`;
    const env = { ...process.env, ...pipeline.env, NODE: process.execPath, CLI, SHELL: '/bin/sh', NO_COLOR: '1' };
    const child = spawn('script', ['-qec', command, '/dev/null'], { cwd: pipeline.folder, env });
    let screen = '';
    child.stdout.setEncoding('utf8').on('data', (text) => {
      screen += text;
      if (answers[0] && screen.includes(answers[0][0])) child.stdin.write(answers.shift()![1]);
    });
    const [code] = await once(child, 'close');
    return { code, screen };
  }
  return { proxy, onTerminal };
}

describe('promote on a terminal', () => {
  const question = 'Publish 2.1.0-db001 to prerelease? [y/N]';

  it('shows the plan, and publishes after a yes', async () => {
    const { proxy, onTerminal } = await setUp();
    const { code, screen } = await onTerminal('', [[question, 'y\r']]);
    expect(screen).toMatch(/2 packages, in order.*\[y\/N\].*is on prerelease as 2\.1\.0-db001/s);
    expect([code, proxy.publishes().length]).toEqual([0, 2]);
  });

  it.each([
    ['Enter', '\r', 1],
    ['Ctrl-D', '\x04', 1],
    ['Ctrl-C', '\x03', 4],
  ])('publishes nothing after %s', async (_, keys, exitCode) => {
    const { proxy, onTerminal } = await setUp();
    const { code } = await onTerminal('', [[question, keys]]);
    expect([code, proxy.publishes()]).toEqual([exitCode, []]);
  });

  it('asks only for a one-time password with --yes', async () => {
    const { proxy, onTerminal } = await setUp();
    proxy.fault = ({ isPublish, headers }) =>
      isPublish && headers['npm-otp'] !== '123456' ? reply(401, {}, { 'www-authenticate': 'OTP' }) : undefined;
    const { code, screen } = await onTerminal('--yes', [['One-time password:', '123456\r']]);
    expect([code, screen.includes(question)]).toEqual([0, false]);
  });
});
