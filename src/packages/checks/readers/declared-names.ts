// Matches the names that two releases declare, subpath by subpath.
import type ts from 'typescript';
import type { PackageCode } from '../rule.js';
import { Declarations, type Declared, type Meaning, type Names } from './declarations.js';
import { isPrivateName } from './offered-subpaths.js';
import { readTypedPair, type TypedEntry, type TypedPair } from './typed-entries.js';

/** The place of the names that need no import. */
export const GLOBAL_SCOPE = '';

interface Origin {
  /** The specifier by which a user imports a name, or `GLOBAL_SCOPE`. */
  place: string;
  /** The new release's declarations for it. */
  file?: string;
  /** Absent for a global, and for a `declare module` block that is no subpath. */
  entry?: TypedEntry;
}

export interface LostName extends Origin {
  /** `steer`, or `Boat.Options` in a namespace. */
  name: string;
  was: Declared;
  isPrivate?: boolean;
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
  origin: Origin;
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
  readonly lostSources = new Set<string>();
  /** The files that each place now has, in one mode or another. */
  readonly files = new Map<string, Set<string | undefined>>();
  /** Namespaces wait for all modules, so that a name is reported by its shortest path. */
  readonly #namespaces: Container[] = [];
  readonly #lostFromModules = new Set<ts.Symbol>();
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

    const toPlace = ({ subpath }: TypedEntry): string => toImportName(before.pkg.name) + subpath.slice(1);
    const modules = new Map<string, TypedEntry>();
    for (const entry of typed) {
      const key = [entry.subpath, entry.before, entry.after].join('\n');
      if (!modules.has(key) || entry.mode === 'node16-cjs') modules.set(key, entry);
    }
    for (const entry of modules.values()) {
      const [place, file] = [toPlace(entry), entry.after?.slice(after.root.length)];
      this.files.set(place, (this.files.get(place) ?? new Set()).add(file));
      this.#matchModule({ place, file, entry });
    }
    for (const place of this.before.ambientModules.keys())
      if (
        !this.files.has(place) &&
        (this.after.ambientModules.has(place) || !after.resolve(place, '/index.ts', 'bundler'))
      )
        this.#matchModule({ place });
    this.#matchNames(
      { origin: { place: GLOBAL_SCOPE }, prefix: '' },
      this.before.listGlobals(),
      this.after.listGlobals(),
    );
    for (const container of this.#namespaces) this.#matchContainer(container);
  }

  #matchModule(origin: Origin): void {
    const { entry } = origin;
    const was = this.before.findModule(origin.place, entry?.before);
    const is = this.after.findModule(origin.place, entry?.after);
    if (was && !is && (!entry || this.before.listNames(was).size > 0)) this.lostModules.add(origin.place);
    if (!was || !is) return;
    this.#markSeen(was, is);
    this.#matchContainer({ origin, prefix: '', was, is });

    const canRequire = !entry || entry.mode === 'node16-cjs';
    const [assigned, nowAssigned] = [this.before.findAssigned(was), this.after.findAssigned(is)];
    if (!assigned?.target) return;
    const successor = nowAssigned ?? (canRequire ? undefined : this.after.listNames(is).get('default'));
    if (successor)
      this.#keep(assigned.target.name === 'export=' ? 'default' : assigned.target.name, assigned, successor);
    // Named exports can stand in for an object, but not for what is called.
    const type = this.before.checker.getTypeOfSymbol(assigned.target);
    if (!successor && type.getCallSignatures().length + type.getConstructSignatures().length > 0)
      this.lost.push({ ...origin, name: 'export =', was: assigned });
  }

  #matchContainer(container: Container): void {
    const { was, is } = container;
    const names = this.after.listNames(is);
    const assigned = this.after.findAssigned(is);
    // A default import gets what `export =` gives.
    if (assigned && !names.has('default')) names.set('default', assigned);
    const sources = this.after.listPassedOn(is);
    for (const source of this.before.listPassedOn(was)) if (!sources.includes(source)) this.lostSources.add(source);

    this.#matchNames(container, this.before.listNames(was), names, (name, { meanings }) => {
      if (assigned && !assigned.target) return 'a dependency';
      if (sources.length > 0 && name !== 'default') return [...new Set(sources)].join(' or ');
      const mayBeProperty = !meanings.includes('type') && this.after.hasUnknownProperties(assigned?.target ?? is);
      return mayBeProperty ? 'a type that is declared elsewhere' : undefined;
    });
  }

  #matchNames(
    { origin, prefix }: Pick<Container, 'origin' | 'prefix'>,
    before: Names,
    after: Names,
    findSource?: (name: string, was: Declared) => string | undefined,
  ): void {
    for (const [key, was] of before) {
      const name = prefix + key;
      const is = after.get(key);
      const lose = (how: Pick<LostName, 'meaning' | 'mayComeFrom'>): void =>
        this.#lose({ ...origin, name, was, isPrivate: isPrivateName(name, prefix ? [] : before.keys()), ...how });
      if (!is) lose({ mayComeFrom: findSource?.(key, was) });
      if (!is?.target || !was.target) continue;
      const meaning = was.meanings.find((old) => !is.meanings.includes(old));
      if (meaning) lose({ meaning });
      else this.#keep(name, was, is);
      const { Namespace } = this.before.compiler.SymbolFlags;
      if (was.target.flags & Namespace && !meaning && this.#markSeen(was.target, is.target))
        this.#namespaces.push({ origin, prefix: `${name}.`, was: was.target, is: is.target });
    }
  }

  /** A namespace may only repeat the names of a module, as `export * as all` does. */
  #lose(loss: LostName): void {
    const symbol = loss.was.target ?? loss.was.symbol;
    if (!loss.name.includes('.')) this.#lostFromModules.add(symbol);
    else if (this.#lostFromModules.has(symbol)) return;
    this.lost.push(loss);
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
