import { join } from 'node:path';
import { extract } from 'tar';
import { ROOT, tempFolder } from './files.js';

/**
 * A copy of the store that the first release wrote, with its pipeline file. Build 1 is public; 2 failed its tests, was
 * forced to prerelease, rejected and rolled back; 3 is pruned; 4 is on internal. See scripts/store-fixture.mjs.
 */
export function releasedStore() {
  const folder = tempFolder();
  extract({ file: join(ROOT, 'test/fixtures/store-1.tar.gz'), cwd: folder, sync: true, preserveOwner: false });
  return folder;
}
