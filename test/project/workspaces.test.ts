import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readNpmProject } from '../../src/project/workspaces.js';
import { tempFolder } from '../support/files/folders.js';

const MEMBER = '{ "name": "b", "version": "1.0.0" }';

test.each([
  ['a trailing comma', { workspaces: ['packages/*'] }, '{ "name": "b", }', 'JSON'],
  ['nothing in it', { workspaces: { packages: ['./packages/*/'] } }, '', 'JSON'],
  ['UTF-16', { workspaces: ['packages/*'] }, Buffer.from(`\ufeff${MEMBER}`, 'utf16le'), 'saved as UTF-16'],
])("a member's package.json with %s is named", async (_, root, member, cause) => {
  const folder = tempFolder({
    'package.json': root,
    'packages/a/package.json': '\ufeff{ "name": "a" }',
    'packages/b/package.json': member,
  });
  const error = await readNpmProject(folder).catch((thrown) => thrown);
  expect(error.code).toBe('bad-workspace');
  expect(error.message).toContain(`${join(folder, 'packages/b/package.json')} cannot be read`);
  expect(error.message).toContain(cause);
});
