// The names that a user gets from one JavaScript file, with `import` or with `require`.
import { traceExports } from './commonjs/exports.js';
import { SCRIPT } from './file-kinds.js';
import type { Modules } from './modules.js';
import { remember } from './remember.js';
import { readDeclaredFormat, readJsonObject } from './subpaths.js';

export interface ExportedNames {
  /** Those that it has for certain. */
  names: ReadonlySet<string>;
  /** Whether it has a name, or `undefined` if only a run would tell. */
  has(name: string): boolean | undefined;
  /** Set for CommonJS that may have other names, by code that cannot be followed. */
  isOpen?: boolean;
  /** The other packages whose names it passes on. */
  dependencies: readonly string[];
  /** The files that make names which cannot be listed. */
  opaqueFiles: readonly string[];
  /** What `require` gives, if that is known. */
  type?: 'function' | 'object';
}

/** Reads the files of one release under one set of conditions. */
export class NameReader {
  readonly #setters = new Map<string, string[]>();
  readonly #starred = new Map<string, Starred>();

  constructor(
    private readonly modules: Modules,
    private readonly conditions: readonly string[],
  ) {}

  async read(file: string): Promise<ExportedNames> {
    if (file.endsWith('.json')) return this.#readJson(file);
    if (
      this.modules.readSyntax(file).isEsm ||
      (this.conditions.includes('node') && readDeclaredFormat(this.modules.pkg, file) === 'module')
    )
      return this.#readEsm(file);
    const required = await this.readRequired(file);
    if (!this.conditions.includes('import')) return required;
    // Nobody imports the default of a file that exports nothing.
    const isEmpty = required.type === 'object' && required.names.size === 0 && required.has('default') === false;
    const implied = isEmpty ? [] : ['default'];
    if (!this.conditions.includes('node')) {
      // A bundler takes the default of a compiled ES module from its exports, and otherwise gives them all as that.
      if (required.names.has('__esModule')) return required;
      return {
        ...required,
        names: new Set([...implied, ...required.names]),
        has: (name) => name === 'default' || required.has(name),
      };
    }
    // Node offers only the names that its lexer finds, and gives `undefined` for those that are not really there.
    const { names, dependencies } = this.#followStars(file);
    const has = (name: string): boolean | undefined =>
      name === 'default' ||
      (names.has(name) ? required.has(name) : dependencies.length > 0 && required.has(name) !== false && undefined);
    return { ...required, names: new Set([...implied, ...names.keys()].filter(has)), has };
  }

  async readRequired(file: string): Promise<ExportedNames> {
    const traced = await traceExports(this.modules, file, this.conditions);
    const { names, isOpen, type } = traced;
    const dependencies = [
      ...new Set([...traced.dependencies, ...(isOpen ? this.#followStars(file).dependencies : [])]),
    ];
    const has = (name: string): boolean | undefined =>
      names.has(name) || ((isOpen || dependencies.length > 0 || this.#isSetLater(file, name)) && undefined);
    // With no name to go by, any file that it loads may be where they are made.
    const sources = (): Iterable<string> =>
      names.size > 0 ? this.#followStars(file).files : this.modules.listLoaded([file], this.conditions);
    // What it copies from another package is not made by its own files.
    const opaqueFiles = traced.hasUnlistedNames && !(type && dependencies.length > 0) ? [...sources()] : [];
    return { names, has, isOpen, dependencies, type, opaqueFiles };
  }

  /** A function that was not followed may set a name, as with a compiled `export let`. */
  #isSetLater(entry: string, name: string): boolean {
    const isAssignment = (line: string): boolean =>
      /^\s/.test(line) && line.includes(`exports.${name} = `) && !/= (void 0|undefined)/.test(line);
    return this.modules.listLoaded([entry], this.conditions).some((file) =>
      remember(this.#setters, file, () =>
        this.modules
          .readText(file)
          .split('\n')
          .filter((line) => line.includes('exports.')),
      ).some(isAssignment),
    );
  }

  #readJson(file: string): ExportedNames {
    const keys = Object.keys(readJsonObject(this.modules.pkg, file));
    const names = new Set(this.conditions.includes('require') ? keys : ['default']);
    return { names, has: (name) => names.has(name), dependencies: [], opaqueFiles: [], type: 'object' };
  }

  #readEsm(file: string): ExportedNames {
    const { names, dependencies, opaqueFiles: unlisted } = this.#followStars(file);
    const opaqueFiles = unlisted.filter((path) => this.modules.readSyntax(path).isEsm);
    const has = (name: string): boolean | undefined => this.#find(file, name, new Set());
    const isWrapped = names.has('module.exports') && this.conditions.includes('require');
    if (isWrapped) return { names: new Set(), has: () => undefined, dependencies, opaqueFiles };
    return { names: new Set([...names.keys()].filter(has)), has, dependencies, opaqueFiles, type: 'object' };
  }

  /** Follows `export { a } from './b.js'` to its end, since the name is of no use if that file has lost it. */
  #find(file: string, name: string, seen: Set<string>): boolean | undefined {
    const { names, dependencies, opaqueFiles } = this.#followStars(file);
    if (!names.has(name))
      return (opaqueFiles.length > 0 || (dependencies.length > 0 && name !== 'default')) && undefined;
    const origin = names.get(name);
    if (!origin || seen.has(`${file}\0${name}`) || !SCRIPT.test(origin.file)) return true;
    if (origin.name === 'default' && !this.modules.readSyntax(origin.file).isEsm) return true;
    return this.#find(origin.file, origin.name, seen.add(`${file}\0${name}`)) ?? true;
  }

  #followStars(entry: string): Starred {
    return remember(this.#starred, entry, () => {
      const { modules, conditions } = this;
      const files = new Set([entry]);
      const found: Starred = { files, names: new Map(), dependencies: [], opaqueFiles: [] };
      const starredBy = new Map<string, string>();
      const isBehind = (file: string | undefined, other: string): boolean =>
        file !== undefined && (file === other || isBehind(starredBy.get(file), other));
      const declaredIn = new Map<string, string>();
      const ambiguous = new Set<string>();
      for (const from of files) {
        const add = (name: string, origin?: Origin): void => {
          if (!found.names.has(name) && (from === entry || name !== 'default')) found.names.set(name, origin);
        };
        const follow = (specifier: string): void => {
          const { file, external } = modules.resolve(from, specifier, conditions);
          if (file && !files.has(file)) starredBy.set(file, from);
          if (file) files.add(file);
          else if (external) found.dependencies.push(external);
          else found.opaqueFiles.push(from);
        };
        const { isEsm, exports } = modules.readSyntax(from);
        // A bundler passes on all that a CommonJS file has when it runs.
        if (isEsm ? !exports : !conditions.includes('node')) found.opaqueFiles.push(from);
        if (!isEsm) {
          const detected = modules.detectNames(from);
          for (const name of detected.exports) add(name);
          detected.reexports.forEach(follow);
        }
        for (const item of exports ?? []) {
          if (item.type === 'reexport-all') follow(item.from);
          else if (item.type === 'direct') {
            if (!found.names.has(item.name)) declaredIn.set(item.name, from);
            const first = declaredIn.get(item.name);
            if (first !== undefined && !isBehind(from, first)) ambiguous.add(item.name);
            add(item.name);
          } else if (item.importName === null) add(item.name);
          else {
            const { file } = modules.resolve(from, item.from, conditions);
            add(item.name, file ? { file, name: item.importName } : undefined);
          }
        }
      }
      // A name that two `export *` bring, each with a declaration of its own, is not exported at all.
      for (const name of ambiguous) found.names.delete(name);
      return found;
    });
  }
}

interface Origin {
  file: string;
  name: string;
}

/** What the lexers find in a file, and in the files whose names it passes on. */
interface Starred {
  files: Set<string>;
  names: Map<string, Origin | undefined>;
  dependencies: string[];
  opaqueFiles: string[];
}
