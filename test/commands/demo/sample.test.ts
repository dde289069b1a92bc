import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { setUpSample } from '../../../src/commands/demo/sample.js';
import { ROOT, tempFolder } from '../../support/files/folders.js';
import { git } from '../../support/files/git.js';

test("the vendor repository has the commit that the manifest pins, whatever the user's git settings", async () => {
  const home = tempFolder({
    '.gitconfig': '[commit]\ngpgsign = true\n[core]\nautocrlf = true\n[init]\ndefaultBranch = trunk\n',
    '.config/git/ignore': '*.js\n',
    '.config/git/attributes': '* working-tree-encoding=UTF-16\n',
  });
  const env = { PATH: process.env.PATH, HOME: home, GIT_DIR: join(home, 'other'), GIT_DEFAULT_HASH: 'sha256' };
  const { repos } = await setUpSample(tempFolder(), env);

  const commit = git(join(repos, 'stable-json'), 'rev-parse', 'main');
  expect(readFileSync(join(ROOT, 'manifests/lite.xml'), 'utf8')).toContain(`revision="${commit}"`);
});

test('without git it says what to install', async () => {
  const attempt = setUpSample(tempFolder(), { PATH: tempFolder() });
  await expect(attempt).rejects.toMatchObject({ code: 'no-git', exitCode: 2 });
});
