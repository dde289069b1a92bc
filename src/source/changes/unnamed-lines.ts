// Builds that recorded no branch share a line such as `HEAD` or `default.xml`, whatever branches they came from.

import { ignoreDamaged } from '../../core/errors.js';
import { type Build, isOnLine, isOnUnnamedLine, readBuild } from '../../ledger/builds.js';
import { readFacts } from '../../ledger/ledger.js';
import type { Store } from '../../store/store.js';
import { readChanges } from './changes.js';

const MAX_BUILDS_SEARCHED = 20;

/** Whether only git can tell if two builds are of one branch: a line is unnamed, and no scrapes show that one led to the other. */
export async function mayBeTwoBranches(store: Store, earlier: Build, later: Build): Promise<boolean> {
  if (!isOnLine(later, earlier)) return true;
  if (!isOnUnnamedLine(earlier) || !isOnUnnamedLine(later)) return false;
  let build: Build | undefined = later;
  for (let seen = 0; build && build.number > earlier.number && seen < MAX_BUILDS_SEARCHED; seen++) {
    if (!(await hasOnlyAdvanced(store, build).catch(ignoreDamaged))) return true;
    build = await readBuild(store, build.product, build.previous ?? 0);
  }
  return build?.number !== earlier.number;
}

async function hasOnlyAdvanced(store: Store, build: Build): Promise<boolean> {
  const [source] = (await readFacts(store, build, ['scrape'])).flatMap((fact) =>
    fact.kind === 'step' ? (fact.source ?? []) : [],
  );
  const changes = source && (await readChanges(store, source));
  return changes?.projects.every(({ status }) => status !== 'rewound' && status !== 'moved') ?? false;
}
