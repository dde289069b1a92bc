// The two families of history. Odd seeds are of one, and even seeds of the other.
import { CHECKOUTS } from './git/checkouts.mjs';
import { GitHistory, SITUATIONS } from './git/history.mjs';
import { FIRST_STEP, STEPS as GIT_STEPS } from './git/steps.mjs';
import { ImportHistory } from './imports/history.mjs';
import { STEPS as IMPORT_STEPS } from './imports/steps.mjs';

const listKinds = (entries) => entries.map(({ kind }) => kind);

/** `settingsOf` takes a history's number in its family. `counted` is all that a history can reach. */
export const FAMILIES = {
  imports: {
    History: ImportHistory,
    steps: IMPORT_STEPS,
    length: 10,
    viewsAfterEachStep: true,
    settingsOf: (number) => ({ mode: ['absent', 'fixed', 'independent'][number % 3], onActions: number % 4 === 0 }),
    counted: listKinds(IMPORT_STEPS),
  },
  git: {
    History: GitHistory,
    firstStep: FIRST_STEP,
    steps: GIT_STEPS,
    length: 14,
    settingsOf: (number) => ({ mode: ['fixed', 'independent'][number % 2] }),
    counted: [
      ...listKinds([FIRST_STEP, ...GIT_STEPS]),
      ...listKinds(CHECKOUTS).map((kind) => `build ${kind}`),
      ...Object.values(SITUATIONS),
    ],
  },
};

export const familyOf = (seed) => (seed % 2 === 0 ? 'imports' : 'git');
export const numberInFamily = (seed) => Math.ceil(seed / 2);
