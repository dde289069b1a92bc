import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/files/folders.js';
import { start } from './support/rig/cli.js';

test.each([
  'manifest',
  'pipeline',
  'package',
  'binary',
  'results',
  'ledger',
  'changesets',
  'commits',
  'tools',
  'rules',
])('each mutated %s gets a result or a clear error', async (reader) => {
  const { code, output } = await start(process.execPath, [join(ROOT, 'scripts/fuzz.mjs'), reader, '--runs', '500'])
    .done;
  expect(output).toMatch(new RegExp(`^${reader}: [1-9]\\d* read, \\d+ refused, 0 faults\n$`));
  expect(code).toBe(0);
});
