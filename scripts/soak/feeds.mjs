import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runServer } from 'verdaccio';
import { $ } from 'zx';

export const FEEDS = ['internal', 'qe', 'prerelease', 'public'];

/** One stock Verdaccio per feed. All seeds share them, each with package names of its own. */
export async function startRegistries() {
  const folder = await mkdtemp(join(tmpdir(), 'shiplane-soak-feeds-'));
  const feeds = {};
  const servers = [];
  for (const name of FEEDS) {
    const { server, ...feed } = await startVerdaccio(join(folder, name));
    servers.push(server);
    feeds[name] = feed;
  }
  let staging;
  return {
    /** The URL and token of each feed of a seed. */
    async feedsFor({ staged }) {
      if (!staged) return feeds;
      staging ??= startStagingRegistry(join(folder, 'staging'));
      return { ...feeds, public: await staging };
    },
    stop() {
      for (const server of servers) server.close().closeAllConnections();
      return rm(folder, { recursive: true, force: true });
    },
  };
}

/** A stock Verdaccio in this process: its server, its URL and a token that may publish. */
export async function startVerdaccio(folder) {
  const configPath = join(folder, 'config.yaml');
  const server = await runServer({
    configPath,
    self_path: configPath,
    storage: join(folder, 'storage'),
    auth: { htpasswd: { file: `${folder}.htpasswd`, algorithm: 'sha1' } },
    uplinks: {},
    packages: { '**': { access: '$all', publish: '$authenticated', unpublish: '$authenticated' } },
    web: { enable: false },
    log: { type: 'stdout', format: 'json', level: 'silent' },
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { server, ...(await logIn(server.address().port)) };
}

/** Only Verdaccio 9 has staged publishing, and it needs Node 24. It runs until the soak exits. */
async function startStagingRegistry(folder) {
  const node = `node-${process.platform}-${process.arch}`;
  const install = ['install', '--prefix', folder, '--ignore-scripts', `${node}@24`, 'verdaccio@9.0.0-next-9.31'];
  await $({ quiet: true })`npm ${install}`;
  const modules = join(folder, 'node_modules');
  const script = fileURLToPath(new URL('../staging-server.mjs', import.meta.url));
  const server = spawn(join(modules, node, 'bin/node'), [script, join(modules, 'verdaccio/package.json'), folder], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  process.once('exit', () => server.kill());
  for await (const output of server.stdout.iterator({ destroyOnReturn: false })) {
    const port = /port (\d+)\./.exec(output)?.[1];
    if (port) return logIn(port);
  }
  throw new Error('Verdaccio 9 did not start');
}

async function logIn(port) {
  const url = `http://127.0.0.1:${port}/`;
  const login = await fetch(`${url}-/user/org.couchdb.user:soak`, {
    method: 'PUT',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ name: 'soak', password: 'soak-password' }),
  });
  return { url, token: (await login.json()).token };
}
