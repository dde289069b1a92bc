import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readJunit } from '../../src/engine/read-junit.js';
import { tempFolder } from '../support/files/folders.js';
import { start } from '../support/rig/cli.js';

test('a report as pytest writes it', async () => {
  const cwd = tempFolder({
    'test_sync.py': `import pytest
@pytest.fixture
def server(): raise RuntimeError("no server")
def test_push(): pass
def test_pull(): assert 1 == 2
def test_conflict(server): pass
@pytest.mark.skip
def test_later(): pass
@pytest.mark.xfail
def test_known(): assert False
`,
  });
  await start('pytest', ['--junitxml=junit.xml'], { cwd }).done;
  expect(readJunit(readFileSync(join(cwd, 'junit.xml'), 'utf8'))).toMatchObject({
    tests: {
      total: 5,
      failed: 2,
      skipped: 2,
      failures: [
        { name: 'test_pull', suite: 'test_sync', message: 'assert 1 == 2' },
        { name: 'test_conflict', message: expect.stringContaining('no server') },
      ],
    },
  });
});
