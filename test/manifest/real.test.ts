import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { manifest } from '../../src/commands/manifest.js';
import { hasManifests, MANIFESTS } from '../support/files/folders.js';

describe.skipIf(!hasManifests())('real manifests', () => {
  it('reads each as repo does', async () => {
    const expected = Object.entries<any>(JSON.parse(readFileSync(join(MANIFESTS, 'expected.json'), 'utf8')));
    const includeRoot = join(MANIFESTS, 'couchbase');
    expect(expected.length).toBeGreaterThan(50);
    for (const [file, { projects, error }] of expected) {
      const read = manifest(join(includeRoot, file), {
        includeRoot,
        manifestUrl: 'https://github.com/couchbase/manifest',
      });
      if (error)
        await expect(read, file).rejects.toMatchObject({ exitCode: 2, message: expect.stringContaining(error) });
      else expect((await read).projects, file).toEqual(projects);
    }
  });
});
