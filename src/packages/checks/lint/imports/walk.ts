// Follows the imports from a package's entry points, and reports those that lead out of its files.
import { posix } from 'node:path';
import { listTargets, toFilePath } from '../../../entry-points.js';
import { asObject } from '../../../json-text.js';
import { DECLARATION, toStem } from '../../readers/file-kinds.js';
import { remember } from '../../readers/remember.js';
import { findEntry, findScope } from '../../readers/subpaths.js';
import type { PackageCode } from '../../rule.js';
import { type EntryFile, listEntryFiles } from './entry-files.js';
import { type Import, readCodeImports, readDeclarationImports } from './read-imports.js';
import { resolveCode, resolveDeclaration } from './resolve.js';

export interface OutsideImport {
  /** A path in the package, or the specifier of another package. */
  target: string;
  kind: 'file' | 'package';
  importer: string;
  entry: EntryFile;
  /** Whether the entry point loads without it, and only some later use fails. */
  isLazy: boolean;
}

type Target = Pick<OutsideImport, 'kind' | 'target'>;
type Visit = Pick<OutsideImport, 'importer' | 'entry' | 'isLazy'>;

/** TypeScript source is left out: its compiler drops the imports that are only types, and a lexer cannot tell them. */
const JAVASCRIPT = /\.([cm]?js|jsx)$|(^|\/)[^./]+$/;
const RELATIVE = /^\.\.?(\/|$)/;

const walks = new WeakMap<PackageCode, Promise<OutsideImport[]>>();

/** Those that surely matter come first. */
export function listOutsideImports(pkg: PackageCode): Promise<OutsideImport[]> {
  return remember(walks, pkg, () => walk(pkg));
}

async function walk(pkg: PackageCode): Promise<OutsideImport[]> {
  const found: OutsideImport[] = [];
  const declaredModules = new Set<string>();
  const seen = new Set<string>();
  const lazy: Visit[] = [];

  const follow = async (first: Visit): Promise<void> => {
    const queue = [first];
    for (const visit of queue) {
      const { importer } = visit;
      if (seen.has(importer)) continue;
      seen.add(importer);
      const resolve = DECLARATION.test(importer) ? resolveDeclaration : resolveCode;
      for (const { specifier, need } of await readImports(pkg, importer, declaredModules)) {
        const isLazy = visit.isLazy || need !== 'always';
        const targets = listCandidates(pkg, visit, specifier);
        const files = targets.flatMap(({ kind, target }) => (kind === 'file' && resolve(target, pkg.files)) || []);
        for (const file of files) (isLazy ? lazy : queue).push({ ...visit, importer: file, isLazy });
        if (files.length === 0 && need !== 'maybe' && targets[0]) found.push({ ...visit, ...targets[0], isLazy });
      }
    }
  };

  // A file is visited once, and so for the entry point that matters most.
  for (const entry of listEntryFiles(pkg)) await follow({ importer: entry.file, entry, isLazy: false });
  for (const visit of lazy) await follow(visit);
  return found.filter(({ importer, target }) => !(DECLARATION.test(importer) && declaredModules.has(target)));
}

async function readImports(pkg: PackageCode, file: string, declaredModules: Set<string>): Promise<Import[]> {
  if (!DECLARATION.test(file))
    return (JAVASCRIPT.test(file) && (await readCodeImports(pkg.readText(file) ?? ''))?.imports) || [];
  const { imports, modules } = await readDeclarationImports(pkg.readText(file) ?? '');
  for (const name of modules) declaredModules.add(name);
  return imports;
}

/** What a specifier may stand for. One that `imports` does not define is left to the user's framework. */
function listCandidates(pkg: PackageCode, { importer, entry }: Visit, specifier: string): Target[] {
  let folder = posix.dirname(importer);
  let specifiers = [specifier];
  if (specifier.startsWith('#')) {
    const scope = findScope(pkg, importer);
    const mapped = findEntry(asObject(scope.packageJson.imports), specifier);
    folder = scope.folder;
    specifiers = listTargets(mapped?.value).map((target) => target.split('*').join(mapped?.match));
  }
  const replaced = entry.isBundled ? Object.keys(asObject(pkg.packageJson.browser)).map(toFilePath).map(toStem) : [];
  return specifiers
    .map((text): Target => {
      if (!RELATIVE.test(text)) return { kind: 'package', target: text };
      return { kind: 'file', target: toFilePath(posix.join(folder, text.replace(/[?#].*/, ''))) };
    })
    .filter(({ target }) => !replaced.includes(toStem(target)));
}
