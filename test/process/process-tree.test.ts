import { expect, test, vi } from 'vitest';

test('two copies of Shiplane in one process, as in worker threads, never give two commands the same tree', async () => {
  const first = (await import('../../src/process/process-tree.js')).createTreeId();
  vi.resetModules();
  expect((await import('../../src/process/process-tree.js')).createTreeId()).not.toBe(first);
});
