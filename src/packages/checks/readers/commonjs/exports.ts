// What `require` gives for a CommonJS file. cjs-module-lexer cannot say: it misses names, and finds some that are not there.

import type { Modules } from '../modules.js';
import { remember } from '../remember.js';
import { loadTypeScript, type TypeScript } from '../typescript.js';
import { Tracer } from './trace.js';
import {
  getMember,
  isUndefined,
  type Lazy,
  listKeys,
  listOptions,
  object,
  once,
  unknown,
  type Value,
} from './values.js';

export interface CommonJsExports {
  names: Set<string>;
  /** Whether it may have others. */
  isOpen: boolean;
  /** Whether it is seen to make others, or is a value of which nothing is known. */
  hasUnlistedNames: boolean;
  /** The other packages whose names it passes on. */
  dependencies: string[];
  /** Not set if that cannot be known. */
  type?: 'function' | 'object';
  /** What the file itself cannot be loaded without. */
  required: string[];
}

/** Traced files hold on to their syntax trees, which are large. Beyond this much code they are traced again if needed. */
const MAX_KEPT_BYTES = 12 * 2 ** 20;

const programs = new WeakMap<Modules, Map<string, Program>>();

export async function traceExports(
  modules: Modules,
  file: string,
  conditions: readonly string[],
): Promise<CommonJsExports> {
  const ts = await loadTypeScript();
  const mode = conditions.includes('production') ? 'production' : 'development';
  modules.listLinks(file, conditions);
  const key = [
    mode,
    modules.hasConditionalLinks && conditions.filter((name) => name !== 'import' && name !== 'require'),
  ];
  const known = remember(programs, modules, () => new Map());
  return remember(known, String(key), () => new Program(ts, modules, conditions, mode)).readExports(file);
}

/** The files of a package, each traced once as Node would load it once. */
class Program {
  readonly #results = new Map<string, CommonJsExports>();
  readonly #loaded = new Map<string, { module: Value; required: string[] }>();
  #keptBytes = 0;

  constructor(
    private readonly ts: TypeScript,
    private readonly modules: Modules,
    private readonly conditions: readonly string[],
    private readonly mode: string,
  ) {}

  readExports(file: string): CommonJsExports {
    return remember(this.#results, file, () => {
      if (this.#keptBytes > MAX_KEPT_BYTES) this.#forget();
      try {
        const exports = this.#load(file);
        return { required: [...(this.#loaded.get(file)?.required ?? [])], ...summarize(exports) };
      } catch (error) {
        if (!(error instanceof RangeError)) throw error;
        this.#forget();
        return { required: [], ...summarize(unknown()) };
      }
    });
  }

  #load(file: string): Lazy {
    const { ts, modules, conditions, mode } = this;
    if (/\.(json|node)$/.test(file) || modules.readSyntax(file).isEsm) return unknown();
    const isNew = !this.#loaded.has(file);
    const { module, required } = remember(this.#loaded, file, () => ({
      module: object({ exports: object() }),
      required: [] as string[],
    }));
    if (isNew) {
      const require = (specifier: string, isCertain: boolean): Lazy => {
        if (isCertain) required.push(specifier);
        const { file: target, external } = modules.resolve(file, specifier, conditions);
        if (external) return { dependencies: [external] };
        return target ? once(() => this.#load(target)) : unknown();
      };
      const options = { languageVersion: ts.ScriptTarget.Latest, jsDocParsingMode: ts.JSDocParsingMode.ParseNone };
      const source = ts.createSourceFile('module.js', modules.readText(file), options);
      this.#keptBytes += source.end;
      if ((source as { parseDiagnostics?: unknown[] }).parseDiagnostics?.length) module.isOpen = true;
      else new Tracer(ts, { mode, require }).trace(source, module);
    }
    return module.isOpen ? unknown() : getMember(module, 'exports');
  }

  #forget(): void {
    this.#loaded.clear();
    this.#keptBytes = 0;
  }
}

function summarize(exports: Lazy): Omit<CommonJsExports, 'required'> {
  const { keys, isOpen, dependencies } = listKeys(exports);
  const options = listOptions(exports).filter((option) => !isUndefined(option));
  const isThere = (key: string): boolean =>
    options.some(({ members }) => members?.has(key) && !listOptions(members.get(key)).every(isUndefined));
  const names = new Set(keys.filter((key) => !/^(@@|prototype$)/.test(key) && isThere(key)));
  const types = new Set(options.map(({ type }) => type));
  const type = types.has('function') ? 'function' : types.size === 1 && types.has('object') ? 'object' : undefined;
  const hasUnlistedNames = type ? options.some(({ hasComputedKey }) => hasComputedKey) : isOpen;
  return { names, isOpen, hasUnlistedNames, dependencies, type };
}
