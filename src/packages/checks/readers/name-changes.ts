// Which names the code of each entry point has lost.
import type { PackageCode, Problem } from '../rule.js';
import { type KeptEntry, readEntryChanges } from './entry-changes.js';
import { NameReader } from './exported-names.js';
import { SCRIPT } from './file-kinds.js';
import type { Modules } from './modules.js';
import { isPrivateName } from './offered-subpaths.js';
import { oncePerPair, remember } from './remember.js';

/** What one way to load a subpath shows of a name. Where the ways differ, the first kind here counts. */
export const KINDS = [
  'gone',
  // The default that an `import` got from CommonJS.
  'impliedDefault',
  // It is there for `require`, and Node's lexer misses it.
  'undetected',
  // `require` gave a function.
  'uncallable',
  'uncallableInBundlers',
  // It may come through `export *` from another package, or from code that cannot be followed.
  'mayBePassedOn',
  'unsure',
  // Names that could not be listed may be gone. `name` is the package that they came from, or empty.
  'unlisted',
] as const;

export interface NameChange extends Pick<Problem, 'atMost'> {
  kind: (typeof KINDS)[number];
  name: string;
  file: string;
}

/** What a minifier makes of the names that one chunk passes to another. */
const MINIFIED = /^[\w$]{1,2}$/;

/** By subpath. `fileCount` is the number of its builds. */
type NameChanges = Map<string, { fileCount: number; changes: NameChange[] }>;

export const readNameChanges = oncePerPair(async (before: PackageCode, after: PackageCode): Promise<NameChanges> => {
  const { modules, changed, lostMethods } = await readEntryChanges(before, after);
  const readers = new Map<string, [NameReader, NameReader]>();
  const unloadable = new Set(lostMethods.map(({ subpath }) => subpath));
  const subpaths: NameChanges = new Map();
  for (const entry of changed.flatMap((entry) => addProduction(entry, modules[0]))) {
    const { changes } = remember(subpaths, entry.subpath, () => ({ fileCount: entry.builds.size, changes: [] }));
    // The default that Node makes of `module.exports` goes with the CommonJS build, whose loss is reported already.
    const isReported = unloadable.has(entry.subpath) && !modules[0].readSyntax(entry.oldFile).isEsm;
    for (const change of await compareNames(entry, modules, readers))
      if (!isReported || change.name !== 'default') changes.push(change);
  }
  return subpaths;
});

/** A CommonJS entry may choose between two builds by `NODE_ENV`. */
function addProduction(entry: KeptEntry, before: Modules): KeptEntry[] {
  const chooses =
    !before.readSyntax(entry.oldFile).isEsm && before.readText(entry.oldFile).slice(0, 5000).includes('NODE_ENV');
  return chooses ? [entry, { ...entry, conditions: [...entry.conditions, 'production'] }] : [entry];
}

async function compareNames(
  entry: KeptEntry,
  modules: [Modules, Modules],
  readers: Map<string, [NameReader, NameReader]>,
): Promise<NameChange[]> {
  const { conditions, oldFile, newFile: file } = entry;
  const [before, after] = modules;
  const [oldReader, newReader] = remember(readers, String(conditions), (): [NameReader, NameReader] => [
    new NameReader(before, conditions),
    new NameReader(after, conditions),
  ]);
  const [old, now] = [await oldReader.read(oldFile), await newReader.read(file)];
  const isCommonJs = SCRIPT.test(file) && !after.readSyntax(file).isEsm;
  const hasSameGaps = old.isOpen && now.isOpen && now.type && now.dependencies.length === 0;
  const isData = oldFile.endsWith('.json');
  const isPrivate = (name: string): boolean => isPrivateName(name, old.names);
  const changes: NameChange[] = [];

  for (const name of old.names) {
    if (name === '__esModule' || name === 'module.exports' || (entry.atMost && MINIFIED.test(name))) continue;
    const has = now.has(name) ?? (hasSameGaps && !isNewlyMentioned(name, entry, modules) ? false : undefined);
    if (has) continue;
    const isRequirable =
      isCommonJs && conditions.includes('import') && (await newReader.readRequired(file)).has(name) !== false;
    if (has === undefined)
      changes.push({
        kind: now.isOpen || now.dependencies.length === 0 ? 'unsure' : 'mayBePassedOn',
        name,
        file,
        atMost: 'info',
      });
    else if (name === 'default' && conditions.includes('import') && (await isImplied(oldReader, oldFile, before)))
      changes.push({
        kind: 'impliedDefault',
        name,
        file,
        atMost: (await offersAllByName(oldReader, oldFile)) ? 'warn' : entry.atMost,
      });
    else
      changes.push({
        kind: isRequirable ? 'undetected' : 'gone',
        name,
        file,
        atMost: isData || isPrivate(name) ? 'warn' : entry.atMost,
      });
  }

  const getsModuleExports = conditions.includes('require') || (isCommonJs && conditions.includes('node'));
  if (getsModuleExports && old.type === 'function' && now.type === 'object')
    changes.push({
      kind: conditions.includes('node') ? 'uncallable' : 'uncallableInBundlers',
      name: '',
      file,
      atMost: entry.atMost,
    });

  const dropped = old.dependencies.filter((name) => !now.dependencies.includes(name));
  const mayHaveLost = hasLostWords(old.opaqueFiles, now.opaqueFiles, modules);
  for (const name of mayHaveLost ? [...dropped, ''] : dropped)
    changes.push({ kind: 'unlisted', name, file, atMost: 'info' });
  return changes;
}

/** Whether the default of a file is only what `import` makes of `module.exports`. */
async function isImplied(reader: NameReader, file: string, modules: Modules): Promise<boolean> {
  return !modules.readSyntax(file).isEsm && !(await reader.readRequired(file)).names.has('default');
}

/** Whether it is a compiled ES module whose names can all be imported, so that few would use its implied default. */
async function offersAllByName(reader: NameReader, file: string): Promise<boolean> {
  const [{ names, type }, imported] = [await reader.readRequired(file), await reader.read(file)];
  return (
    type === 'object' &&
    names.has('__esModule') &&
    [...names].every((name) => name === '__esModule' || imported.names.has(name))
  );
}

/** Code that only gains words is taken to keep its names. */
function hasLostWords(
  oldFiles: readonly string[],
  newFiles: readonly string[],
  [before, after]: [Modules, Modules],
): boolean {
  const kept = new Set(newFiles.map((file) => after.hashes.get(file)));
  const changed = oldFiles.filter((file) => file !== 'package.json' && !kept.has(before.hashes.get(file)));
  if (changed.length === 0) return false;
  const listWords = (text: string): string[] => text.match(/[\w$]+/g) ?? [];
  const same = new Set(oldFiles.map((file) => before.hashes.get(file)));
  const words = new Set(
    newFiles.filter((file) => !same.has(after.hashes.get(file))).flatMap((file) => listWords(after.readText(file))),
  );
  return changed.some((file) => listWords(before.readText(file)).some((word) => !words.has(word)));
}

/** Code that cannot be followed might now supply a name that was spelled out, but not without a new line or file for it. */
function isNewlyMentioned(
  name: string,
  { conditions, oldFile, newFile }: KeptEntry,
  [before, after]: [Modules, Modules],
): boolean {
  const oldFiles = new Set(before.listLoaded([oldFile], conditions));
  return after.listLoaded([newFile], conditions).some((file) => {
    if (!oldFiles.has(file)) return true;
    if (before.hashes.get(file) === after.hashes.get(file)) return false;
    const old = before.readText(file);
    return after
      .readText(file)
      .split('\n')
      .some((line) => line.includes(name) && !old.includes(line));
  });
}
