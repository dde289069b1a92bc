import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { extract } from 'tar';
import { ROOT, tempFolder } from '../files/folders.js';

/**
 * A copy of the store that a format's first release wrote, with its pipeline file. Build 1 is public; 2 failed its tests, was
 * forced to prerelease, rejected and rolled back; 3 is pruned; 4 is on internal. See scripts/store-fixture.mjs.
 */
export function releasedStore(format = 1) {
  const folder = tempFolder();
  extract({ file: join(ROOT, `test/fixtures/store-${format}.tar.gz`), cwd: folder, sync: true, preserveOwner: false });
  return folder;
}

/** The same store as a kill would have left it while build 4 went to internal: one of its two packages is there. */
export function halfPromotedStore() {
  const folder = releasedStore();
  rmSync(join(folder, 'store/keep/1.0.0/4/ledger/feed~internal~0002.json'));
  const sync = join(folder, 'store/.feeds/keep/internal/@keep/sync');
  const document = JSON.parse(readFileSync(join(sync, 'package.json'), 'utf8'));
  for (const field of ['versions', 'time']) delete document[field]['1.0.0-b0004'];
  document['dist-tags'].ci = '1.0.0-b0002';
  writeFileSync(join(sync, 'package.json'), JSON.stringify(document));
  rmSync(join(sync, 'sync-1.0.0-b0004.tgz'));
  return folder;
}

/** Every file of the store in `folder`, by its key, in base64. */
export function readStoreFiles(folder): Record<string, string> {
  const root = join(folder, 'store');
  const files = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map(({ parentPath, name }) => join(parentPath, name));
  return Object.fromEntries(paths.map((path) => [relative(root, path), readFileSync(path, 'base64')]));
}
