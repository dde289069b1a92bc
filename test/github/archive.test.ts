import { readdirSync, readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listStoreFiles, mergeArchive, packStoreFiles } from '../../src/github/artifacts/archive.js';
import { tempFolder } from '../support/files/folders.js';

const LEDGER = 'lite/1.0.0/7/ledger';
const PACKUMENT = '.feeds/lite/internal/@lite/core/packument.json';
const fact = (outcome, minute) => ({ outcome, at: `2026-01-01T00:0${minute}:00.000Z` });

async function archiveOf(files, modified) {
  const [root, file] = [tempFolder(files), join(tempFolder(), 'part.tar.gz')];
  for (const key of Object.keys(files)) utimesSync(join(root, key), modified, modified);
  await packStoreFiles(root, Object.keys(await listStoreFiles(root)), file);
  return { name: 'part', file };
}

test('jobs that did not see each other lose no fact, and merge alike in any order', async () => {
  const archives = [
    await archiveOf({ [`${LEDGER}/unit~a~0001.json`]: fact('first', 1), [PACKUMENT]: 'old' }, 1000),
    await archiveOf(
      { [`${LEDGER}/unit~a~0001.json`]: fact('beside it', 2), 'lite/index/leases/feeds/qe.json': {} },
      2000,
    ),
    // Its runner's clock is behind.
    await archiveOf({ [`${LEDGER}/unit~a~0003.json`]: fact('after both', 0), [PACKUMENT]: 'new' }, 3000),
  ];
  for (const order of ['012', '021', '102', '120', '201', '210', '01201']) {
    const root = tempFolder();
    for (const index of order) await mergeArchive(root, archives[Number(index)]!, async () => true);
    const read = (key) => readFileSync(join(root, key), 'utf8');
    const outcomes = readdirSync(join(root, LEDGER)).map((name) => JSON.parse(read(`${LEDGER}/${name}`)).outcome);
    expect([outcomes, read(PACKUMENT), readdirSync(join(root, 'lite'))], order).toEqual([
      ['first', 'beside it', 'after both'],
      'new',
      ['1.0.0'],
    ]);
  }
});

test('an artifact that is cut short is named', async () => {
  const { file } = await archiveOf({ 'lite/a.json': 'x'.repeat(10_000) }, 1000);
  const cut = join(tempFolder({ cut: readFileSync(file).subarray(0, 90) }), 'cut');
  await expect(mergeArchive(tempFolder(), { name: 'shiplane-lite-7', file: cut }, async () => true)).rejects.toThrow(
    'The artifact shiplane-lite-7 cannot be read',
  );
});
