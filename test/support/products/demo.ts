import { expect } from 'vitest';
import { tempFolder } from '../files/folders.js';

/** The environment of a user who has no git identity, with a temporary folder that the test removes. */
export function newcomer() {
  const unset = ['GIT_AUTHOR_NAME', 'GIT_AUTHOR_EMAIL', 'GIT_COMMITTER_NAME', 'GIT_COMMITTER_EMAIL', 'SHIPLANE_ACTOR'];
  const home = tempFolder({ gitconfig: '[user]\nuseConfigOnly = true\n' });
  return {
    ...Object.fromEntries(unset.map((name) => [name, undefined])),
    GIT_CONFIG_GLOBAL: `${home}/gitconfig`,
    GIT_CONFIG_NOSYSTEM: '1',
    TMPDIR: tempFolder(),
  };
}

/** Checks that the demo told its whole story, in order. */
export function expectStory({ code, output }) {
  expect(code, output).toBe(0);
  const story = [
    '$ git -C repos/lite commit',
    '$ shiplane run',
    '2.1.0-129',
    '2.1.0-b0129',
    '$ shiplane promote 129 --to prerelease',
    '2.1.0-db001',
    '2.1.0-129 cannot go to public',
    '$ shiplane approve 129 --to public',
    '$ npm install @lite/core@2.1.0',
    'Lite 2.1.0, build 129',
    'read back: Hello from Lite',
    'Go on from here',
  ];
  let rest = output;
  for (const line of story) {
    expect(rest).toContain(line);
    rest = rest.slice(rest.indexOf(line));
  }
}
