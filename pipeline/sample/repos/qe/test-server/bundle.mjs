// Shiplane has installed the build's packages here from the qe feed. The app is this server with those packages.
import { cpSync } from 'node:fs';
import { join } from 'node:path';

for (const path of ['package.json', 'server.mjs', 'node_modules/@lite']) {
  cpSync(path, join(process.env.SHIPLANE_OUT, path), { recursive: true });
}
