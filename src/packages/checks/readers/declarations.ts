// What a package's declarations export, as the compiler sees it. No dependency is there, and no lib.d.ts.
import type ts from 'typescript';
import { TYPESCRIPT } from './file-kinds.js';
import type { TypeResolver } from './type-resolver.js';
import type { TypeScript } from './typescript.js';

/** What a name can be used as. A class is both a value and a type. */
export type Meaning = 'value' | 'type';

export interface Declared {
  /** As it is exported, which may be an alias. */
  symbol: ts.Symbol;
  /** What it stands for. It is absent, and has no known meanings, if it comes from a dependency. */
  target?: ts.Symbol;
  meanings: Meaning[];
}

export type Names = Map<string, Declared>;

const EMPTY_SCRIPT = '/empty.d.ts';

export class Declarations {
  readonly compiler: TypeScript;
  readonly checker: ts.TypeChecker;
  readonly program: ts.Program;

  /** The files that are the same in the `other` release are parsed, and held in memory, once. */
  constructor(resolver: TypeResolver, entryFiles: string[], other?: Declarations) {
    const { compiler, host } = resolver;
    this.compiler = compiler;
    this.program = compiler.createProgram({
      rootNames: [EMPTY_SCRIPT, ...new Set(entryFiles)],
      options: { noLib: true, types: [], target: compiler.ScriptTarget.ESNext, jsx: compiler.JsxEmit.Preserve },
      host: {
        ...host,
        jsDocParsingMode: compiler.JSDocParsingMode.ParseNone,
        getSourceFile(file, options) {
          const text = file === EMPTY_SCRIPT ? '' : host.readFile(file);
          if (text === undefined) return undefined;
          const known = other?.program.getSourceFile(file);
          return known?.text === text ? known : compiler.createSourceFile(file, text, options);
        },
        // An import that only some modes resolve is a matter for lint. Here it leads to its names.
        resolveModuleNameLiterals: (literals, from) =>
          literals.map(({ text }) => {
            const found = resolver.resolve(text, from, 'bundler') ?? resolver.resolve(text, from, 'node10');
            return { resolvedModule: found && TYPESCRIPT.test(found.resolvedFileName) ? found : undefined };
          }),
        // Without a cache, package.json is parsed again for each file.
        getModuleResolutionCache: () => resolver.getCache('bundler'),
        getDefaultLibFileName: () => '/lib.d.ts',
        getCurrentDirectory: () => '/',
        getCanonicalFileName: (file) => file,
        useCaseSensitiveFileNames: () => true,
        getNewLine: () => '\n',
        writeFile: () => undefined,
      },
    });
    this.checker = this.program.getTypeChecker();
  }

  /** The module that an import of `specifier` gets: a `declare module` block of that name, or else its file. */
  findModule(specifier: string, file?: string): ts.Symbol | undefined {
    const source = file === undefined ? undefined : this.program.getSourceFile(file);
    return this.ambientModules.get(specifier) ?? (source && this.checker.getSymbolAtLocation(source));
  }

  #ambientModules: Map<string, ts.Symbol> | undefined;

  get ambientModules(): Map<string, ts.Symbol> {
    this.#ambientModules ??= new Map(this.checker.getAmbientModules().map((found) => [found.name.slice(1, -1), found]));
    return this.#ambientModules;
  }

  listGlobals(): Names {
    const { Value, Type, Namespace, Alias } = this.compiler.SymbolFlags;
    const script = this.program.getSourceFile(EMPTY_SCRIPT) as ts.SourceFile;
    const symbols = this.checker.getSymbolsInScope(script, Value | Type | Namespace | Alias);
    const globals = symbols.filter(({ name, declarations }) => declarations?.length && !name.startsWith('"'));
    return new Map(globals.map((symbol) => [symbol.name, this.describe(symbol)]));
  }

  /** The names in a module, a namespace or an enum. Those of `export = value` include the value's properties. */
  listNames(container: ts.Symbol): Names {
    const { checker } = this;
    const assigned = this.findAssigned(container);
    const type = checker.getTypeOfSymbol(assigned?.target ?? container);
    const names: Names = new Map();
    for (const symbol of [...checker.getExportsOfModule(container), ...checker.getPropertiesOfType(type)]) {
      if (names.has(symbol.name) || /^(prototype$|export=$|__@|#)/.test(symbol.name) || this.#isHidden(symbol))
        continue;
      // A value is a property of its module, unless it has `export type`. After `export =`, a type may share its name.
      names.set(symbol.name, this.describe(symbol, checker.getPropertyOfType(type, symbol.name) !== undefined));
    }
    return names;
  }

  /** What a module has after `export =`. */
  findAssigned(module: ts.Symbol): Declared | undefined {
    const symbol = module.exports?.get(this.compiler.InternalSymbolName.ExportEquals);
    return symbol && this.describe(symbol);
  }

  describe(symbol: ts.Symbol, isValue?: boolean): Declared {
    const { Value, Type } = this.compiler.SymbolFlags;
    const target = this.resolveAlias(symbol);
    // An import can share its name with a declaration of the other meaning.
    const flags = target ? target.flags | symbol.flags : 0;
    const meanings: Meaning[] = [];
    if (target && (isValue ?? flags & Value)) meanings.push('value');
    if (flags & Type) meanings.push('type');
    return { symbol, target, meanings };
  }

  resolveAlias(symbol: ts.Symbol): ts.Symbol | undefined {
    const target = symbol.flags & this.compiler.SymbolFlags.Alias ? this.checker.getAliasedSymbol(symbol) : symbol;
    return this.checker.isUnknownSymbol(target) ? undefined : target;
  }

  /** The dependencies whose names a module passes on with `export *`, at any depth. */
  listPassedOn(container: ts.Symbol, seen = new Set<ts.Symbol>()): string[] {
    const { InternalSymbolName, isExportDeclaration, isStringLiteral } = this.compiler;
    const module = this.findAssigned(container)?.target ?? container;
    if (seen.has(module)) return [];
    seen.add(module);
    const stars = module.exports?.get(InternalSymbolName.ExportStar)?.declarations ?? [];
    return stars.filter(isExportDeclaration).flatMap(({ moduleSpecifier }) => {
      if (!moduleSpecifier || !isStringLiteral(moduleSpecifier)) return [];
      const inner = this.checker.getSymbolAtLocation(moduleSpecifier);
      if (inner) return this.listPassedOn(inner, seen);
      return moduleSpecifier.text.startsWith('.') ? [] : moduleSpecifier.text;
    });
  }

  /** Whether a value may have more properties than can be seen, since its type builds on one that is not here. */
  hasUnknownProperties(value: ts.Symbol): boolean {
    const { SymbolFlags, TypeFlags, isClassLike, isInterfaceDeclaration } = this.compiler;
    const seen = new Set<ts.Type>();
    const isUnknown = (type: ts.Type): boolean => {
      if (seen.has(type)) return false;
      seen.add(type);
      if (type.flags & TypeFlags.Any) return true;
      if (type.isIntersection()) return type.types.some(isUnknown);
      return (type.getSymbol()?.declarations ?? [])
        .flatMap((node) => (isClassLike(node) || isInterfaceDeclaration(node) ? (node.heritageClauses ?? []) : []))
        .some(({ types }) => types.some((base) => isUnknown(this.checker.getTypeAtLocation(base))));
    };
    const canBuildOn = SymbolFlags.Variable | SymbolFlags.Property | SymbolFlags.Class;
    return (value.flags & canBuildOn) !== 0 && isUnknown(this.checker.getTypeOfSymbol(value));
  }

  #isHidden({ valueDeclaration }: ts.Symbol): boolean {
    const { getCombinedModifierFlags, ModifierFlags } = this.compiler;
    const flags = valueDeclaration ? getCombinedModifierFlags(valueDeclaration) : 0;
    return (flags & ModifierFlags.NonPublicAccessibilityModifier) !== 0;
  }
}
