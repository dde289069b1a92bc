import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll } from 'vitest';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

const made: string[] = [];
afterAll(() => {
  for (const folder of made) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});

/** A new folder with `files` in it, removed when the test file is done. */
export function tempFolder(files = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'shiplane-test-')));
  made.push(folder);
  writeFiles(folder, files);
  return folder;
}

/** Writes `{ 'a/b.txt': content }`. An object is written as JSON. */
export function writeFiles(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    const plain = typeof content === 'string' || content instanceof Uint8Array;
    writeFileSync(join(folder, path), plain ? content : `${JSON.stringify(content, null, 2)}\n`);
  }
}

/** The folder of real manifests, which is not part of the project. Tests that read it skip where it is absent. */
export const MANIFESTS = resolve(process.env.SHIPLANE_SHARED ?? join(ROOT, '../shared'), 'manifests');

export function hasManifests() {
  if (!existsSync(MANIFESTS)) console.warn(`Skipped: no real manifests at ${MANIFESTS}. Set SHIPLANE_SHARED.`);
  return existsSync(MANIFESTS);
}
