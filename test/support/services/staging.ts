import { createHmac } from 'node:crypto';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { detectMachine, findRuntimePackage } from '../../../src/toolchain/runtimes.js';
import { ROOT, tempFolder } from '../files/folders.js';
import { start } from '../rig/cli.js';
import { installTool } from './tools.js';

/** Verdaccio 9, which has npm's staged publishing and one-time passwords, and an npm CLI that can use them. */
export async function startStagingRegistry() {
  const runtime = findRuntimePackage('node', '24', detectMachine())!;
  const [node, verdaccio, npm] = await Promise.all([
    installTool(runtime.package, runtime.range, runtime.file),
    installTool('verdaccio', '9.0.0-next-9.31', 'package.json'),
    installTool('npm', '11.19', 'bin/npm-cli.js'),
  ]);
  const server = start(node, [join(ROOT, 'scripts/staging-server.mjs'), verdaccio, tempFolder()]);
  afterAll(async () => {
    server.child.kill();
    const { signal, output } = await server.done;
    if (!signal) throw new Error(`Verdaccio crashed:\n${output}`);
  });
  const url = `http://127.0.0.1:${(await server.printed(/port (\d+)\./))[1]}/`;

  let users = 0;
  /** An account with two-factor authentication. `nextCode` gives a password that was not used yet. */
  async function addMaintainer() {
    const [name, password] = [`maintainer${++users}`, 'correct-horse'];
    const send = async (method, path, body, headers = {}): Promise<any> => {
      const all = { 'content-type': 'application/json', ...headers };
      return (await fetch(url + path, { method, headers: all, body: JSON.stringify(body) })).json();
    };
    const { token } = await send('PUT', `-/user/org.couchdb.user:${name}`, { name, password });
    const setTwoFactor = async (tfa) =>
      (await send('POST', '-/npm/v1/user', { tfa }, { authorization: `Bearer ${token}` })).tfa;
    const secret = new URL(await setTwoFactor({ mode: 'auth-and-writes', password })).searchParams.get('secret');
    const step = Math.floor(Date.now() / 30_000);
    // Verdaccio takes each 30-second step once. So as not to wait for more, the rest are its recovery codes.
    const codes: string[] = await setTwoFactor([computeTotp(secret, step)]);
    let isFirst = true;
    const nextCode = () => {
      const code = isFirst ? computeTotp(secret, Math.floor(Date.now() / 30_000) + 1) : codes.shift()!;
      isFirst = false;
      return code;
    };
    const runNpm = async (...args) => {
      const home = tempFolder({ '.npmrc': `${url.replace('http:', '')}:_authToken=${token}` });
      const env = { HOME: home, npm_config_userconfig: join(home, '.npmrc'), npm_config_update_notifier: 'false' };
      const result = await start(node, [npm, ...args, '--registry', url, '--noproxy', '127.0.0.1'], { cwd: home, env })
        .done;
      if (result.code !== 0) throw new Error(`npm ${args.join(' ')} exited ${result.code}:\n${result.output}`);
      return result;
    };
    return { token, nextCode, npm: runNpm };
  }
  const isLive = async (name) => (await fetch(url + name.replace('/', '%2f'))).ok;
  return { url, addMaintainer, isLive };
}

/** RFC 6238, with a base32 secret. */
function computeTotp(secret, step) {
  const bits = [...secret].map((letter) =>
    'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'.indexOf(letter).toString(2).padStart(5, '0'),
  );
  const key = Buffer.from(
    bits
      .join('')
      .match(/.{8}/g)!
      .map((byte) => Number.parseInt(byte, 2)),
  );
  const hash = createHmac('sha1', key).update(step.toString(16).padStart(16, '0'), 'hex').digest();
  return String((hash.readUInt32BE(hash[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0');
}
