// Matches the names that two releases declare, subpath by subpath.
import type ts from 'typescript';
import type { PackageCode } from '../rule.js';
import { Declarations, type Declared, type Meaning, type Names } from './declarations.js';
import { readTypedPair, type TypedPair } from './typed-entries.js';

/** The place of the names that need no import. */
export const GLOBAL_SCOPE = '';

export interface LostName {
  /** The specifier by which a user imports it, or `GLOBAL_SCOPE`. */
  place: string;
  /** `steer`, or `Boat.Options` in a namespace. */
  name: string;
  was: Declared;
  /** Set if the name is still there, without this meaning. */
  meaning?: Meaning;
  /** Set if it may now come from something that cannot be read. */
  mayComeFrom?: string;
}

export interface KeptName {
  name: string;
  was: ts.Symbol;
  is: ts.Symbol;
}

/** Two releases' forms of one module or namespace. */
interface Container {
  place: string;
  prefix: string;
  was: ts.Symbol;
  is: ts.Symbol;
}

/** Two rules in a row use a match. It can take a gigabyte, which the rules after them need. */
const matches = new WeakMap<TypedPair, WeakRef<NameMatch>>();

export async function matchDeclaredNames(before: PackageCode, after: PackageCode): Promise<NameMatch | undefined> {
  const pair = await readTypedPair(before, after);
  if (!pair?.entries.some((entry) => entry.after)) return undefined;
  const match = matches.get(pair)?.deref() ?? new NameMatch(pair);
matches.set(pair, new WeakRef(match));
return match;
}

/** Users import `@types/a__b` as `@a/b`. */
export function toImportName(packageName: string): string {
  return packageName.replace(/^@types\/(.+)__/, '@$1/').replace(/^@types\//, '');
}

export class NameMatch {
  readonly before: Declarations;
  readonly after: Declarations;
  readonly lost: LostName[] = [];
  /** Each old symbol once, under the first name that leads to it. */
  readonly kept = new Map<ts.Symbol, KeptName>();
  /** The specifiers of the modules that the declarations no longer describe. */
  readonly lostModules = new Set<string>();
  /** Each `export *` from a dependency that is gone. */
  readonly lostSources: { place: string; source: string }[] = [];
  /** Namespaces wait for all modules, so that a name is reported by its shortest path. */
  readonly #namespaces: Container[] = [];
  readonly #seen = new Map<ts.Symbol, Set<ts.Symbol>>();

  constructor({ before, after, entries }: TypedPair) {
    const typed = entries.filter((entry) => entry.after);
    this.before = new Declarations(
      before,
      typed.map((entry) => entry.before),
    );
    this.after = new Declarations(
      after,
      typed.flatMap((entry) => entry.after ?? []),
      this.before,
    );

    const name = toImportName(before.pkg.name);
    const modules = new Map<string, { place: string; files: (string | undefined)[]; canRequire?: boolean }>();
    for (const entry of typed) {
      const key = [entry.subpath, entry.before, entry.after].join('\n');
      const canRequire = modules.get(key)?.canRequire || entry.mode === 'node16-cjs';
      modules.set(key, { place: name + entry.subpath.slice(1), files: [entry.before, entry.after], canRequire });
    }
    for (const place of this.before.ambientModules.keys())
      if (!typed.some(({ subpath }) => name + subpath.slice(1) === place))
        modules.set(place, { place, files: [], canRequire: true });

    for (const { place, files, canRequire } of modules.values()) {
      const [was, is] = [this.before.findModule(place, files[0]), this.after.findModule(place, files[1])];
      if (was && is) this.#matchModule({ place, prefix: '', was, is }, canRequire);
      else if (was && !after.resolve(place, '/index.ts', 'bundler')?.extension.endsWith('ts'))
        this.lostModules.add(place);
      else if (was && files.length > 0 && this.before.listNames(was).size > 0) this.lostModules.add(place);
    }
    this.#matchNames({ place: GLOBAL_SCOPE, prefix: '' }, this.before.listGlobals(), this.after.listGlobals());
    for (const container of this.#namespaces) this.#matchContainer(container);
  }

  #matchModule(module: Container, canRequire = false): void {
    const { place, was, is } = module;
    this.#markSeen(was, is);
    this.#matchContainer(module);
    const [assigned, nowAssigned] = [this.before.findAssigned(was), this.after.findAssigned(is)];
    if (!assigned?.target) return;
    const successor = nowAssigned ?? (canRequire ? undefined : this.after.listNames(is).get('default'));
    if (successor?.target)
      this.#keep(assigned.target.name === 'export=' ? place : assigned.target.name, assigned, successor);
    // Named exports can stand in for an object, but not for what is called.
    const type = this.before.checker.getTypeOfSymbol(assigned.target);
    if (!successor && type.getCallSignatures().length + type.getConstructSignatures().length > 0)
      this.lost.push({ place, name: 'export =', was: assigned });
  }

  #matchContainer(container: Container): void {
    const { place, was, is } = container;
    const names = this.after.listNames(is);
    const assigned = this.after.findAssigned(is);
    // A default import gets what `export =` gives.
    if (assigned && !names.has('default')) names.set('default', assigned);
    const sources = this.after.listPassedOn(is);
    for (const source of this.before.listPassedOn(was))
      if (!sources.includes(source)) this.lostSources.push({ place, source });

    this.#matchNames(container, this.before.listNames(was), names, (name, { meanings }) => {
      if (assigned && !assigned.target) return 'a dependency';
      if (sources.length > 0 && name !== 'default') return [...new Set(sources)].join(' or ');
      const mayBeProperty = !meanings.includes('type') && this.after.hasUnknownProperties(assigned?.target ?? is);
      return mayBeProperty ? 'a type that is declared elsewhere' : undefined;
    });
  }

  #matchNames(
    { place, prefix }: Pick<Container, 'place' | 'prefix'>,
    before: Names,
    after: Names,
    findSource?: (name: string, was: Declared) => string | undefined,
  ): void {
    for (const [key, was] of before) {
      const name = prefix + key;
      const is = after.get(key);
      if (!is) this.lost.push({ place, name, was, mayComeFrom: findSource?.(key, was) });
      if (!is?.target || !was.target) continue;
      const meaning = was.meanings.find((old) => !is.meanings.includes(old));
      if (meaning) this.lost.push({ place, name, was, meaning });
      else this.#keep(name, was, is);
      const { Namespace } = this.before.compiler.SymbolFlags;
      if (was.target.flags & Namespace && !meaning && this.#markSeen(was.target, is.target))
        this.#namespaces.push({ place, prefix: `${name}.`, was: was.target, is: is.target });
    }
  }

  #keep(name: string, { target: was }: Declared, { target: is }: Declared): void {
    if (was && is && !this.kept.has(was)) this.kept.set(was, { name, was, is });
  }

  /** Whether the pair is new. A namespace can hold itself, and many subpaths can lead to one. */
  #markSeen(was: ts.Symbol, is: ts.Symbol): boolean {
    const partners = this.#seen.get(was) ?? new Set();
    this.#seen.set(was, partners);
    return !partners.has(is) && Boolean(partners.add(is));
  }
}
