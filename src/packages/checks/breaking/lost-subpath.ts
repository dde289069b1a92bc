import { listFirst, plural } from '../../../core/text.js';
import { getExportedSubpaths } from '../../entry-points.js';
import { type EntryChanges, readEntryChanges } from '../readers/entry-changes.js';
import { SCRIPT, toStem } from '../readers/file-kinds.js';
import { listMainFiles, NOT_FOR_USERS } from '../readers/offered-subpaths.js';
import { findEntry } from '../readers/subpaths.js';
import type { CodeRule, Problem } from '../rule.js';
import { groupBySubpath } from './group.js';

export const lostSubpathRule: CodeRule = {
  name: 'lost-subpath',
  check: 'breaking',
  readsCode: true,
  async compare(before, after) {
    const changes = await readEntryChanges(before, after);
    const root = changes.lostSubpaths.find(({ subpath }) => subpath === '.');
    const others = changes.lostSubpaths.filter((loss) => loss !== root);
    return [
      ...(root ? [{ problem: `can no longer be loaded: ${root.reason}` }] : []),
      ...groupBySubpath(
        others,
        ({ reason }) => reason,
        ({ reason }, subpaths) => `no longer has ${subpaths}: ${reason}`,
      ),
      ...(changes.lostSubpaths.length === 0 ? findHiddenFiles(changes) : []),
    ];
  },
};

/** A first `exports` shuts out deep imports of the package's inner files. Those from lib/ are a common habit. */
function findHiddenFiles({ modules: [{ pkg: before }, { pkg: after }] }: EntryChanges): Problem[] {
  const map = getExportedSubpaths(after.packageJson);
  if (!map || getExportedSubpaths(before.packageJson)) return [];
  const main = listMainFiles(before);
  const hidden = [...before.files].filter((file) => {
    const isWanted = file === 'package.json' || (SCRIPT.test(file) && !NOT_FOR_USERS.test(file));
    if (!isWanted || !after.files.has(file) || main.includes(file)) return false;
    const spellings = [file, toStem(file)].map((path) => `./${path}`);
    return !spellings.some((subpath) => findEntry(map, subpath)?.value);
  });
  if (hidden.length === 0) return [];
  const scripts = hidden.filter((file) => SCRIPT.test(file));
  return [
    {
      problem: `has a new "exports", which hides ${plural(hidden.length, 'file')} from deep imports: ${listFirst(hidden, 5)}`,
      atMost: scripts.some((file) => file.startsWith('lib/')) ? undefined : scripts.length > 0 ? 'warn' : 'info',
    },
  ];
}
