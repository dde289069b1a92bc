import { join } from 'node:path';
import { tempFolder, writeFiles } from '../files/folders.js';
import { commit } from '../files/git.js';

const MANIFEST = `<manifest>
  <remote name="origin" fetch="repos"/>
  <default remote="origin" revision="main"/>
  <project name="core"/>
  <project name="docs"/>
  <project name="vault" groups="enterprise,notdefault"/>
</manifest>`;

const pack = (project) => `tar czf "$SHIPLANE_OUT/${project}.tgz" ${project}`;

/** A product that builds at once: `core` and `docs` in both editions, and `vault` in the enterprise one. */
export function twoEditions(config = {}) {
  const folder = tempFolder();
  const repo = (name) => join(folder, 'repos', name);
  for (const name of ['core', 'docs', 'vault'])
    commit(repo(name), { 'package.json': { name: `@lite/${name}`, version: '0.0.0' }, api: 'one\n' }, 'Start');
  const editions = { ce: { run: pack('core') }, ee: { groups: ['default', 'enterprise'], run: pack('vault') } };
  const source = { manifest: 'lite.xml', manifestUrl: join(folder, 'manifest') };
  const pipeline = { product: 'lite', version: '${VERSION:-2.1.0}', source, editions, ...config };
  writeFiles(folder, { 'lite.xml': MANIFEST, 'shiplane.yaml': pipeline });
  return { folder, repo };
}
