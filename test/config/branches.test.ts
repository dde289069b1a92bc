import { expect, test } from 'vitest';
import { matchesBranch } from '../../src/config/branches.js';

test.each([
  ['main', 'main', true],
  ['main', 'main-2', false],
  ['main', 'fork/main', false],
  ['release/*', 'release/2.0', true],
  ['release/*', 'release/2.0/try', false],
  ['release/**', 'release/2.0/try', true],
  ['*', 'release/2.0', false],
  ['v2.x', 'v2-x', false],
  ['c++/(ü)', 'c++/(ü)', true],
])('the pattern %s on the branch %s: %s', (pattern, branch, matches) => {
  expect(matchesBranch(['other', pattern], branch)).toBe(matches);
});
