// The ways in which authors word a commit, and what each is meant to raise.
export const [NONE, PATCH, MINOR, MAJOR] = [0, 1, 2, 3];
export const BUMP_NAMES = ['none', 'patch', 'minor', 'major'];

const BREAKING_FOOTER = 'BREAKING CHANGE: the old call is gone';

/** `write` takes the change's name and its package. Only what `isFix` must be named when another line lacks it. */
export const WORDINGS = {
  fix: { weight: 6, bump: PATCH, isFix: true, write: (name) => `fix: mend ${name}` },
  'fix(scope)': { weight: 2, bump: PATCH, isFix: true, write: (name, pkg) => `fix(${pkg}): mend ${name}` },
  'fix that quotes a footer': {
    weight: 1,
    bump: PATCH,
    isFix: true,
    write: (name) => `fix: mend ${name}\n\nThe notes of a dependency say:\n\n> ${BREAKING_FOOTER}`,
  },
  'no type': { weight: 1, bump: PATCH, write: (name) => `Work on ${name}` },
  chore: { weight: 3, bump: NONE, write: (name) => `chore: tidy ${name}` },
  feat: { weight: 4, bump: MINOR, write: (name) => `feat: add ${name}` },
  "feat after a host's prefix": { weight: 1, bump: MINOR, write: (name) => `Merged PR 12: feat: add ${name}` },
  'feat!': { weight: 2, bump: MAJOR, write: (name) => `feat!: replace ${name}` },
  'BREAKING CHANGE footer': {
    weight: 2,
    bump: MAJOR,
    write: (name) => `refactor: rework ${name}\n\nIt was slow.\n\n${BREAKING_FOOTER}\nRefs: #4`,
  },
};

/** What GitHub proposes for "Squash and merge": the pull request's title, and each commit's message as a list item. */
export const githubSquashMessage = (number, messages) =>
  [`Some work (#${number})`, ...messages.map((message) => `* ${message}`)].join('\n\n');

/** What GitHub proposes for "Create a merge commit". The pull request's title is in the body. */
export const githubMergeMessage = (number, title) => `Merge pull request #${number} from acme/topic\n\n${title}`;
