import { groupBy } from '../../../core/collections.js';
import { listFirst } from '../../../core/text.js';
import {
  GLOBAL_SCOPE,
  type LostName,
  matchDeclaredNames,
  type NameMatch,
  toImportName,
} from '../readers/declared-names.js';
import { readNameChanges } from '../readers/name-changes.js';
import { isForInternalUse } from '../readers/offered-subpaths.js';
import { readStandardGlobals } from '../readers/typescript.js';
import type { CodeRule, PackageCode, Problem } from '../rule.js';

const SPECIAL_NAMES = new Map([
  ['default', 'a default export'],
  ['export =', '`export =`'],
]);

export const lostDeclarationRule: CodeRule = {
  name: 'lost-declaration',
  check: 'breaking',
  readsCode: true,
  async compare(before, after) {
    const match = await matchDeclaredNames(before, after);
    if (!match) return [];
    const real = match.lost.filter((loss) => !isBundlerName(loss, match) && !isStandardGlobal(loss));
    const lost = await dropLostExports(real, before, after);
    const modules = [...match.lostModules];
    const sources = [...match.lostSources];
    const problems = groupLosses(lost, match).map((group) => describeLosses(group, toImportName(after.name)));
    if (modules.length > 0) problems.push({ problem: `no longer declares ${listNouns('module', modules)}` });
    if (sources.length > 0) {
      const problem = `no longer passes on all types of ${listFirst(sources, 10)}; whether any is lost is unknown`;
      problems.push({ problem, atMost: 'info' });
    }
    return problems;
  },
};

/** Bundlers share declarations between their files under names such as `a` and `Options$1`, which change at each build. */
function isBundlerName({ name, was: { symbol } }: LostName, { before }: NameMatch): boolean {
  if (/\$\d+$/.test(name)) return true;
  const { isExportSpecifier } = before.compiler;
  const original = symbol.declarations?.find(isExportSpecifier)?.propertyName?.text;
  if (symbol.name.length > 2 || !original) return false;
  const use = `${symbol.name} as ${original.replace(/\$\d+$/, '')}`;
  return before.program.getSourceFiles().some(({ text }) => text.includes(` ${use}`) || text.includes(`{${use}`));
}

/** A package that stops adding to `Window` or `Symbol` does not take the name away. */
function isStandardGlobal({ place, name }: LostName): boolean {
  return place === GLOBAL_SCOPE && readStandardGlobals().has(name.replace(/\..*/, ''));
}

/** A name that the code has lost too is for lost-export to report. */
async function dropLostExports(lost: LostName[], before: PackageCode, after: PackageCode): Promise<LostName[]> {
  const reported = new Set(
    [...(await readNameChanges(before, after))].flatMap(([subpath, { changes }]) =>
      changes.filter(({ kind }) => kind === 'gone').map(({ name }) => `${subpath} ${name}`),
    ),
  );
  return lost.filter(({ entry, name }) => !reported.has(`${entry?.subpath} ${name}`));
}

function isPrivate({ isPrivate, entry }: LostName): boolean {
  return isPrivate || (entry !== undefined && isForInternalUse(entry));
}

interface LossGroup {
  places: string[];
  /** Empty if it is so in every mode. */
  files: string[];
  losses: LostName[];
}

/** Names that the same files have lost in the same way make one finding. */
function groupLosses(lost: LostName[], match: NameMatch): LossGroup[] {
  const byName = groupBy(lost, (loss) =>
    JSON.stringify([loss.name, loss.meaning, loss.mayComeFrom, loss.place === GLOBAL_SCOPE, isPrivate(loss)]),
  );
  const groups = new Map<string, LossGroup>();
  for (const same of byName.values()) {
    const places = [...new Set(same.map(({ place }) => place))];
    const found = new Set(same.map(({ file }) => file));
    const isEverywhere = places.every((place) => [...(match.files.get(place) ?? [])].every((file) => found.has(file)));
    const files = isEverywhere ? [] : [...found].flatMap((file) => file ?? []);
    const loss = same[0] as LostName;
    const key = JSON.stringify([places, files, loss.meaning, loss.mayComeFrom, isPrivate(loss)]);
    if (!groups.get(key)?.losses.push(loss)) groups.set(key, { places, files, losses: [loss] });
  }
  return [...groups.values()];
}

function describeLosses({ places, files, losses }: LossGroup, packageName: string): Problem {
  const { meaning, mayComeFrom } = losses[0] ?? {};
  const isGlobal = places[0] === GLOBAL_SCOPE;
  const names = losses.map(({ name }) => SPECIAL_NAMES.get(name) ?? name);
  const areTypes = !meaning && losses.every(({ name, was }) => was.meanings.join() === 'type' && name !== 'default');
  const noun = [...(isGlobal ? ['global'] : []), ...(areTypes ? ['type'] : [])].join(' ');
  const what = noun ? listNouns(noun, names) : listFirst(names, 50);
  const inPlaces = isGlobal || places.join() === packageName ? '' : ` in ${listFirst(places, 5)}`;
  const where = files.length > 0 ? `${inPlaces} (in ${listFirst(files, 3)})` : inPlaces;
  if (!mayComeFrom)
    return {
      problem: `no longer declares ${what}${meaning ? ` as a ${meaning}` : ''}${where}`,
      atMost: losses.some(isPrivate) ? 'warn' : undefined,
    };
  const unknown = `whether ${names.length === 1 ? 'it now comes' : 'they now come'} from ${mayComeFrom} is unknown`;
  return { problem: `no longer declares ${what}${where} itself; ${unknown}`, atMost: 'info' };
}

function listNouns(noun: string, names: string[]): string {
  return `the ${noun}${names.length === 1 ? '' : 's'} ${listFirst(names, 50)}`;
}
