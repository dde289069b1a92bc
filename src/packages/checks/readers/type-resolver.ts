// Which declarations TypeScript finds for a package's subpaths. The compiler sees the package alone, in node_modules.
import { posix } from 'node:path';
import semver from 'semver';
import type ts from 'typescript';
import { asObject, isObject } from '../../json-text.js';
import type { PackageCode } from '../rule.js';
import { TYPESCRIPT } from './file-kinds.js';
import type { TypeScript } from './typescript.js';

/** The ways in which a user's project can resolve the package. */
export const MODES = ['node16-esm', 'node16-cjs', 'bundler', 'node10'] as const;
export type Mode = (typeof MODES)[number];

export class TypeResolver {
  /** The package's folder, with a slash at its end. */
  readonly root: string;
  readonly host: ts.ModuleResolutionHost;
  readonly #caches = new Map<Mode, { options: ts.CompilerOptions; cache: ts.ModuleResolutionCache }>();

  constructor(
    readonly compiler: TypeScript,
    readonly pkg: PackageCode,
  ) {
    const root = `/node_modules/${pkg.name}/`;
    const folders = new Set<string>();
    for (const file of pkg.files)
      for (let folder = posix.dirname(root + file); !folders.has(folder); folder = posix.dirname(folder))
        folders.add(folder);
    const packageJson = JSON.stringify(pkg.packageJson, chooseNewestTypes);
    const toPath = (file: string): string => (file.startsWith(root) ? file.slice(root.length) : '');
    this.root = root;
    this.host = {
      fileExists: (file) => pkg.files.has(toPath(file)),
      directoryExists: (folder) => folders.has(folder.replace(/(?<=.)\/$/, '')),
      readFile: (file) => (toPath(file) === 'package.json' ? packageJson : pkg.readText(toPath(file))),
    };
  }

  /** The full name of the file that gives a subpath its types, if one does. */
  findTypes(subpath: string, mode: Mode): string | undefined {
    const file = this.resolve(this.pkg.name + subpath.slice(1), '/index.ts', mode)?.resolvedFileName;
    return file && TYPESCRIPT.test(file) ? file : undefined;
  }

  resolve(specifier: string, from: string, mode: Mode): ts.ResolvedModuleFull | undefined {
    const { ModuleKind, resolveModuleName } = this.compiler;
    const { options, cache } = this.#caches.get(mode) ?? this.#startMode(mode);
    const format = mode === 'node16-esm' ? ModuleKind.ESNext : mode === 'node16-cjs' ? ModuleKind.CommonJS : undefined;
    return resolveModuleName(specifier, from, options, this.host, cache, undefined, format).resolvedModule;
  }

  getCache(mode: Mode): ts.ModuleResolutionCache {
    return (this.#caches.get(mode) ?? this.#startMode(mode)).cache;
  }

  #startMode(mode: Mode): { options: ts.CompilerOptions; cache: ts.ModuleResolutionCache } {
    const { Node10, Node16, Bundler } = this.compiler.ModuleResolutionKind;
    const options = { moduleResolution: mode === 'node10' ? Node10 : mode === 'bundler' ? Bundler : Node16 };
    const started = { options, cache: this.compiler.createModuleResolutionCache('/', (name) => name, options) };
    this.#caches.set(mode, started);
    return started;
  }
}

/** A package can choose its declarations by TypeScript's version. This leaves those for the newest, not for ours. */
function chooseNewestTypes(key: string, value: unknown): unknown {
  const admitsNewest = (range: string): boolean => semver.satisfies('99.0.0', range);
  if (key === 'typesVersions') {
    const paths = Object.entries(asObject(value)).find(([range]) => admitsNewest(range))?.[1];
    // The compiler throws on a path that is not a string.
    const lists = Object.entries(asObject(paths)).map(([pattern, list]) => [
      pattern,
      Array.isArray(list) ? list.filter((path) => typeof path === 'string') : [],
    ]);
    return paths && { '*': Object.fromEntries(lists) };
  }
  if (!isObject(value) || !Object.keys(value).some((name) => name.startsWith('types@'))) return value;
  const conditions = Object.entries(value).flatMap(([name, target], index) => {
    if (!name.startsWith('types@')) return [[name, target]];
    // Every compiler is in this range, and the index keeps two such conditions apart.
    return admitsNewest(name.slice('types@'.length)) ? [[`types@>=0.${index}`, target]] : [];
  });
  return Object.fromEntries(conditions);
}
