import { listFirst } from '../../../core/text.js';
import { IMPORT, REQUIRE, resolveSubpath } from '../readers/subpaths.js';
import { type Mode, TYPESCRIPT_FILE } from '../readers/type-resolver.js';
import { readTypedPair, type TypedEntry } from '../readers/typed-entries.js';
import type { CodeRule, PackageCode } from '../rule.js';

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
    const stillTyped = new Set(entries.filter((entry) => entry.after).map(({ subpath }) => subpath));
    const lostModes = new Map<string, Mode[]>();
    for (const entry of entries)
      if (!entry.after && isLossOfTypes(entry, before, after))
        lostModes.set(entry.subpath, [...(lostModes.get(entry.subpath) ?? []), entry.mode]);

    const subpathsByUsers = new Map<string, string[]>();
    for (const [subpath, modes] of lostModes) {
      const users = stillTyped.has(subpath) ? ` ${describeModes(modes)}` : '';
      subpathsByUsers.set(users, (subpathsByUsers.get(users) ?? []).concat(subpath));
    }
    return [...subpathsByUsers].map(([users, subpaths]) => {
      const specifiers = subpaths.map((subpath) => after.name + subpath.slice(1));
      const which = subpaths.join() === '.' ? '' : ` for ${listFirst(specifiers, 50)}`;
      return { problem: `no longer has types${which}${users}` };
    });
  },
};

/** If the code is gone too, other rules say so. */
function isLossOfTypes({ subpath, mode }: TypedEntry, before: PackageCode, after: PackageCode): boolean {
  const loads = (pkg: PackageCode, ways: (readonly string[])[]): boolean =>
    ways.some((conditions) => {
      const file = resolveSubpath(pkg, subpath, conditions);
      return file !== undefined && !(pkg === before && TYPESCRIPT_FILE.test(file));
    });
  return loads(after, CONDITIONS[mode]) || !loads(before, Object.values(CONDITIONS).flat());
}

function describeModes(modes: Mode[]): string {
  const [esm, cjs] = [modes.includes('node16-esm'), modes.includes('node16-cjs')];
  const node16 = esm && cjs ? 'node16' : esm ? 'node16 (from ESM)' : cjs ? 'node16 (from CommonJS)' : [];
  return `when moduleResolution is ${modes
    .filter((mode) => !mode.startsWith('node16'))
    .map(String)
    .concat(node16)
    .join(' or ')}`;
}
