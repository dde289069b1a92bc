import { join } from 'node:path';
import { vi } from 'vitest';
import { tempFolder } from '../files/folders.js';
import { start } from '../rig/cli.js';
import { isListening, unusedPort } from './ports.js';
import { getPathWithServices } from './tools.js';

/** A real Gitea on loopback, with the user `acme`. `url` is that user's npm registry, which anyone may read. */
export async function startGitea() {
  const port = await unusedPort();
  const origin = `http://127.0.0.1:${port}`;
  const settings = [
    // CI containers run the tests as root.
    'I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true',
    ...['[server]', 'HTTP_ADDR = 127.0.0.1', `HTTP_PORT = ${port}`, `ROOT_URL = ${origin}/`],
    ...['OFFLINE_MODE = true', 'DISABLE_SSH = true'],
    ...['[database]', 'DB_TYPE = sqlite3'],
    ...['[security]', 'INSTALL_LOCK = true'],
    ...['[cron.update_checker]', 'ENABLED = false'],
  ];
  const folder = tempFolder({ 'app.ini': `${settings.join('\n')}\n` });
  const gitea = (...args) =>
    start('gitea', ['--work-path', folder, '--config', join(folder, 'app.ini'), ...args], {
      cwd: folder,
      env: { HOME: folder, PATH: getPathWithServices() },
    });
  const run = async (...args) => {
    const { code, stdout, output } = await gitea(...args).done;
    if (code !== 0) throw new Error(`gitea ${args.join(' ')} exited ${code}:\n${output}`);
    return stdout;
  };
  const createToken = async (scope) => {
    const args = ['--username', 'acme', '--token-name', scope, '--scopes', scope, '--raw'];
    return /^[0-9a-f]{40}$/m.exec(await run('admin', 'user', 'generate-access-token', ...args))![0];
  };

  await run('migrate');
  await run('admin', 'user', 'create', '--username', 'acme', '--email', 'acme@example.com', '--user-type', 'bot');
  const tokens = {
    write: await createToken('write:package'),
    read: await createToken('read:package'),
    unrelated: await createToken('read:user'),
  };
  const server = gitea('web');
  await server.printed(/Starting new Web server/);
  await vi.waitUntil(() => isListening(port), { timeout: 60_000 });
  const url = `${origin}/api/packages/acme/npm/`;
  return {
    url,
    tokens,
    async packument(name): Promise<any> {
      const reply = await fetch(url + encodeURIComponent(name));
      return reply.ok ? reply.json() : undefined;
    },
    async stop() {
      server.child.kill();
      await server.done;
    },
  };
}
