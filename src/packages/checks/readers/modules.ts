// What the lexers tell of a package's JavaScript files: their format, their names and the files that they load.
import type { Export } from 'es-module-lexer';
import type { PackageCode } from '../rule.js';
import { loadTool } from '../tools.js';
import { remember } from './remember.js';
import { resolveSpecifier } from './subpaths.js';

export interface ModuleSyntax {
  /** Whether it has `import` or `export` statements. */
  isEsm: boolean;
  /** Not set if the lexer cannot read it. */
  exports?: readonly Export[];
  /** What it imports statically. For CommonJS, all that looks like a call of `require`, which may never be made. */
  specifiers: string[];
  /** What it passes to `import()`. */
  lazySpecifiers: string[];
}

type Lexers = [typeof import('es-module-lexer'), typeof import('cjs-module-lexer')];

const REQUIRE_CALL = /\brequire\(\s*['"`]([^'"`\n$]+)['"`]\s*\)/g;

/** A reader for each release. They share what they learn of the files that have not changed. */
export async function openModules(before: PackageCode, after: PackageCode): Promise<[Modules, Modules]> {
  const lexers: Lexers = await Promise.all([
    loadTool('es-module-lexer', () => import('es-module-lexer').then((lexer) => lexer.init().then(() => lexer))),
    loadTool('cjs-module-lexer', () => import('cjs-module-lexer').then((lexer) => lexer.init().then(() => lexer))),
  ]);
  const syntaxes = new Map<string, ModuleSyntax>();
  return [new Modules(before, lexers, syntaxes), new Modules(after, lexers, syntaxes)];
}

export class Modules {
  readonly hashes: ReadonlyMap<string, string>;
  /** Set once a file is seen to load another through `imports` or `exports`, so that conditions decide which. */
  hasConditionalLinks = false;
  readonly #answers = new Map<string, Map<string, boolean>>();
  readonly #links = new Map<string, Link[]>();

  constructor(
    readonly pkg: PackageCode,
    private readonly lexers: Lexers,
    private readonly syntaxes: Map<string, ModuleSyntax>,
  ) {
    this.hashes = new Map(pkg.entries.map(({ path, sha256 }) => [path, sha256]));
  }

  readText(file: string): string {
    return this.pkg.readText(file) ?? '';
  }

  readSyntax(file: string): ModuleSyntax {
    if (/\.(json|node|css|wasm)$/.test(file)) return { isEsm: false, specifiers: [], lazySpecifiers: [] };
    return remember(this.syntaxes, this.hashes.get(file) ?? '', () => this.#lex(this.readText(file)));
  }

  /** The names that Node lets `import` take from a CommonJS file, and the modules whose names it adds to them. */
  detectNames(file: string): { exports: string[]; reexports: string[] } {
    try {
      return this.lexers[1].parse(this.readText(file));
    } catch {
      return { exports: [], reexports: [] };
    }
  }

  /** Resolves with the `import` or `require` condition that suits the file, whichever of them `conditions` has. */
  resolve(from: string, specifier: string, conditions: readonly string[]): Omit<Link, 'specifier'> {
    const others = conditions.filter((condition) => condition !== 'import' && condition !== 'require');
    const method = this.readSyntax(from).isEsm ? 'import' : 'require';
    const found = resolveSpecifier(this.pkg, from, specifier, [...others, method]) ?? {};
    if (!specifier.startsWith('.') && !('external' in found)) this.hasConditionalLinks = true;
    return found;
  }

  listLinks(file: string, conditions: readonly string[]): Link[] {
    return remember(this.#links, `${this.#toKey(conditions)}\0${file}`, () =>
      this.readSyntax(file).specifiers.map((specifier) => ({
        specifier,
        ...this.resolve(file, specifier, conditions),
      })),
    );
  }

  /** These files, and all of the package's files that they may load at once. */
  listLoaded(files: Iterable<string>, conditions: readonly string[]): string[] {
    const found = new Set(files);
    for (const from of found) for (const { file } of this.listLinks(from, conditions)) if (file) found.add(file);
    return [...found];
  }

  /** Whether `test` holds for any of those files. The answers to one `question` are kept for other entries. */
  loadsAny(entry: string, conditions: readonly string[], question: string, test: (file: string) => boolean): boolean {
    const results = this.getAnswers(`${question} ${this.#toKey(conditions)}`);
    const files = new Set([entry]);
    for (const from of files) {
      if (results.get(from) === false) continue;
      if (results.get(from) || test(from)) {
        results.set(from, true).set(entry, true);
        return true;
      }
      for (const { file } of this.listLinks(from, conditions)) if (file) files.add(file);
    }
    for (const file of files) results.set(file, false);
    return false;
  }

  /** A place to keep what has been found out about each file. */
  getAnswers(question: string): Map<string, boolean> {
    return remember(this.#answers, question, () => new Map());
  }

  #toKey(conditions: readonly string[]): string {
    return String(this.hasConditionalLinks ? conditions : conditions.includes('node'));
  }

  #lex(text: string): ModuleSyntax {
    const listRequired = (): string[] => [...new Set([...text.matchAll(REQUIRE_CALL)].map(([, name = '']) => name))];
    try {
      const [imports, exports, , isEsm] = this.lexers[0].parse(text);
      const list = (isLazy: boolean): string[] =>
        imports.flatMap(({ type, specifier }) => ((type === 'dynamic') === isLazy && specifier) || []);
      return { isEsm, exports, specifiers: isEsm ? list(false) : listRequired(), lazySpecifiers: list(true) };
    } catch {
      const isEsm = /^(import|export)\b[^(]/m.test(text);
      return { isEsm, specifiers: isEsm ? [] : listRequired(), lazySpecifiers: [] };
    }
  }
}

/** With neither `file` nor `external`, it leads nowhere. */
export interface Link {
  specifier: string;
  file?: string;
  external?: string;
}
