import { isForInternalUse } from '../readers/offered-subpaths.js';
import { IMPORT, REQUIRE, resolveSubpath } from '../readers/subpaths.js';
import type { Mode } from '../readers/type-resolver.js';
import { hasCode, readTypedPair, type TypedEntry } from '../readers/typed-entries.js';
import type { CodeRule, Problem } from '../rule.js';
import { groupBySubpath } from './group.js';

/** How the users of each mode load the code. */
const CONDITIONS: Record<Mode, (readonly string[])[]> = {
  'node16-esm': [IMPORT],
  'node16-cjs': [REQUIRE],
  bundler: [['import']],
  node10: [IMPORT, REQUIRE],
};

export const lostTypesRule: CodeRule = {
  name: 'lost-types',
  check: 'breaking',
  readsCode: true,
  async compare(before, after) {
    const { entries = [] } = (await readTypedPair(before, after)) ?? {};
    // If the code is gone too, other rules say so.
    const isLossOfTypes = ({ subpath, mode }: TypedEntry): boolean =>
      CONDITIONS[mode].some((conditions) => resolveSubpath(after, subpath, conditions)) || !hasCode(before, subpath);
    const losses = new Map<string, { subpath: string; modes: Mode[] } & Pick<Problem, 'atMost'>>();
    for (const entry of entries.filter((entry) => !entry.after && isLossOfTypes(entry))) {
      const { subpath, mode } = entry;
      const modes = [...(losses.get(subpath)?.modes ?? []), mode];
      losses.set(subpath, { subpath, modes, atMost: isForInternalUse(entry) ? 'warn' : undefined });
    }
    const stillTyped = new Set(entries.filter((entry) => entry.after).map(({ subpath }) => subpath));
    const when = ({ subpath, modes }: { subpath: string; modes: Mode[] }): string =>
      stillTyped.has(subpath) ? ` when moduleResolution is ${describeModes(modes)}` : '';
    return groupBySubpath(
      [...losses.values()],
      when,
      (first, subpaths) => `no longer has types${subpaths && ` for ${subpaths}`}${when(first)}`,
    );
  },
};

function describeModes(modes: Mode[]): string {
  const [esm, cjs] = [modes.includes('node16-esm'), modes.includes('node16-cjs')];
  const node16 = esm && cjs ? 'node16' : esm ? 'node16 (from ESM)' : 'node16 (from CommonJS)';
  return [...modes.filter((mode) => !mode.startsWith('node16')), ...(esm || cjs ? [node16] : [])].join(' or ');
}
