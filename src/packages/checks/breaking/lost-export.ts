import { listFirst } from '../../../core/text.js';
import { KINDS, type NameChange, readNameChanges } from '../readers/name-changes.js';
import { remember } from '../readers/remember.js';
import type { CodeRule } from '../rule.js';
import { groupBySubpath, list } from './group.js';

export const lostExportRule: CodeRule = {
  name: 'lost-export',
  check: 'breaking',
  readsCode: true,
  async compare(before, after) {
    const groups = [...(await readNameChanges(before, after))].flatMap(([subpath, { fileCount, changes }]) =>
      groupNames(changes, fileCount).map((group) => ({ ...group, subpath })),
    );
    return groupBySubpath(groups, ({ kind, names }) => [kind, names], describe);
  },
};

interface NameGroup extends Pick<NameChange, 'kind' | 'atMost'> {
  names: string[];
  /** Empty if it is so in all of the subpath's files. */
  files: string[];
}

/** A name that several builds have lost is listed once. */
function groupNames(changes: NameChange[], fileCount: number): NameGroup[] {
  const byName = new Map<string, NameChange & { files: Set<string> }>();
  for (const change of changes.toSorted((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind))) {
    const first = remember(byName, change.name, () => ({ ...change, files: new Set<string>() }));
    if (first.kind === change.kind || first.kind === 'gone') first.files.add(change.file);
  }
  // That names may be gone is not worth saying beside some that are.
  if (byName.size > 1 && byName.get('')?.kind === 'unlisted') byName.delete('');
  const groups = new Map<string, NameGroup>();
  for (const { kind, atMost, name, files: found } of byName.values()) {
    const files = found.size === fileCount ? [] : [...found];
    remember(groups, String([kind, atMost, name === '', files]), () => ({
      kind,
      atMost,
      files,
      names: [] as string[],
    })).names.push(name);
  }
  return [...groups.values()];
}

function describe({ kind, names }: NameGroup, subpaths: string, all: NameGroup[]): string {
  const files = all.every(({ files }) => files.length > 0) ? [...new Set(all.flatMap(({ files }) => files))] : [];
  const where = `${subpaths && ` from ${subpaths}`}${files.length > 0 ? ` (in ${listFirst(files, 3)})` : ''}`;
  const listed = list(names);
  if (kind === 'gone') return `no longer exports ${listed}${where}`;
  if (kind === 'impliedDefault')
    return `no longer exports default${where}: import gave module.exports as that, and now gets an ES module without one`;
  if (kind === 'mayBePassedOn')
    return `may no longer export ${listed}${where}: that depends on a package whose names it passes on`;
  if (kind === 'undetected')
    return `no longer exports ${listed}${where} to import { … }: Node no longer detects that in the CommonJS code, whatever require() gets`;
  if (kind === 'uncallable') return `gives require() an object in place of a function${where}`;
  if (kind === 'uncallableInBundlers') return `gives a bundler's require() an object in place of a function${where}`;
  if (kind === 'unsure') return `may no longer export ${listed}${where}: only running its code would tell`;
  if (listed) return `may have lost names${where}: it no longer passes on those of ${listed}`;
  return `may have lost names${where}: its code has changed, and only running it would list them`;
}
