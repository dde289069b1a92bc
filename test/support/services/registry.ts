import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { tempFolder } from '../files/folders.js';

const servers: any[] = [];
afterAll(() => {
  for (const server of servers) server.close().closeAllConnections();
});

/** Listens on a free loopback port until the test file is done, and gives the URL, with its last slash. */
export async function listenOnLoopback(server, protocol = 'http') {
  servers.push(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `${protocol}://127.0.0.1:${server.address().port}/`;
}

/**
 * A stock Verdaccio in this process, so a child that uses it must not be waited for synchronously. Anyone may read;
 * `token`, or the user `tester` with `password`, may publish. `config` overrides Verdaccio's settings.
 */
export async function startRegistry(config = {}) {
  const folder = tempFolder();
  const configPath = join(folder, 'config.yaml');
  const server = await createRequire(import.meta.url)('verdaccio').runServer({
    configPath,
    self_path: configPath,
    storage: join(folder, 'storage'),
    auth: { htpasswd: { file: join(folder, 'htpasswd'), algorithm: 'sha1' } },
    uplinks: {},
    packages: { '**': { access: '$all', publish: '$authenticated', unpublish: '$authenticated' } },
    max_body_size: '500mb',
    web: { enable: false },
    log: { type: 'stdout', format: 'json', level: 'silent' },
    ...config,
  });
  const url = await listenOnLoopback(server);
  const password = 'correct-horse';
  const put = (path, body, headers = {}) =>
    fetch(url + path, {
      method: 'PUT',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(body),
    });
  const { token }: any = await (await put('-/user/org.couchdb.user:tester', { name: 'tester', password })).json();
  return {
    url,
    token,
    password,
    /** Each package's files are in `storage/NAME/`. */
    storage: join(folder, 'storage'),
    /** The line of an .npmrc that logs in. */
    npmrc: `${url.replace('http:', '')}:_authToken=${token}\n`,
    async packument(name): Promise<any> {
      const reply = await fetch(url + name.replace('/', '%2f'));
      return reply.ok ? reply.json() : undefined;
    },
    /** Publishes a tarball as somebody other than Shiplane would. */
    async publish(manifest, tarball: Buffer, tag = 'latest') {
      const { name, version } = manifest;
      const file = `${name}-${version}.tgz`;
      const dist = {
        tarball: `${url}${name}/-/${file}`,
        integrity: `sha512-${createHash('sha512').update(tarball).digest('base64')}`,
        shasum: createHash('sha1').update(tarball).digest('hex'),
      };
      const document = {
        name,
        'dist-tags': { [tag]: version },
        versions: { [version]: { ...manifest, dist } },
        _attachments: { [file]: { data: tarball.toString('base64'), length: tarball.length } },
      };
      const reply = await put(name.replace('/', '%2f'), document, { authorization: `Bearer ${token}` });
      if (!reply.ok) throw new Error(`Publishing ${file} gave ${reply.status}: ${await reply.text()}`);
    },
  };
}
