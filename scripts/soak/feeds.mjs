import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runServer } from 'verdaccio';

export const FEEDS = ['internal', 'qe', 'prerelease', 'public'];

/** One stock Verdaccio per feed. All seeds share them, each with package names of its own. */
export async function startRegistries() {
  const folder = await mkdtemp(join(tmpdir(), 'shiplane-soak-feeds-'));
  const feeds = {};
  const servers = [];
  for (const name of FEEDS) {
    const configPath = join(folder, name, 'config.yaml');
    const server = await runServer({
      configPath,
      self_path: configPath,
      storage: join(folder, name, 'storage'),
      auth: { htpasswd: { file: join(folder, `${name}.htpasswd`), algorithm: 'sha1' } },
      uplinks: {},
      packages: { '**': { access: '$all', publish: '$authenticated' } },
      web: { enable: false },
      log: { type: 'stdout', format: 'json', level: 'silent' },
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    servers.push(server);
    const url = `http://127.0.0.1:${server.address().port}/`;
    const login = await fetch(`${url}-/user/org.couchdb.user:soak`, {
      method: 'PUT',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ name: 'soak', password: 'soak-password' }),
    });
    feeds[name] = { url, token: (await login.json()).token };
  }
  return {
    feeds,
    stop() {
      for (const server of servers) server.close().closeAllConnections();
      return rm(folder, { recursive: true, force: true });
    },
  };
}
