import type { Problem as TypesProblem } from '@arethetypeswrong/core';
import { listFirst } from '../../../core/text.js';
import { findTypesProblems, type SeenProblem } from '../readers/are-the-types-wrong.js';
import { Declarations } from '../readers/declarations.js';
import { DECLARATION } from '../readers/file-kinds.js';
import type { Mode, TypeResolver } from '../readers/type-resolver.js';
import type { CodeRule, Problem } from '../rule.js';

/** One kind of flaw. `describe` gets the specifiers that have it. */
interface Flaw extends Pick<Problem, 'atMost'> {
  kind: string;
  describe(where: string): string;
}

export const wrongTypesRule: CodeRule = {
  name: 'wrong-types',
  check: 'lint',
  readsCode: true,
  async inspect(pkg) {
    const groups = new Map<string, { flaw: Flaw; subpaths: Set<string> }>();
    for (const seen of await findTypesProblems(pkg)) {
      const flaw = judge(seen);
      if (!flaw) continue;
      const group = groups.get(flaw.kind) ?? { flaw, subpaths: new Set() };
      groups.set(flaw.kind, group);
      group.subpaths.add(seen.subpath);
    }
    return [...groups.values()].flatMap(({ flaw: { kind, describe, atMost }, subpaths }) => {
      const problem = describe(
        listFirst(
          [...subpaths].map((subpath) => pkg.name + subpath.slice(1)),
          10,
        ),
      );
      // A further subpath with an old kind of flaw is no new flaw, unless it is the main one. Repeats are shown once.
      return [kind, ...(subpaths.has('.') ? [`${kind} .`] : [])].map((key) => ({ problem, key, atMost }));
    });
  },
};

/** It is `undefined` for what is no fault, and for what other rules find: a missing file, a wrong format or a misplaced condition. */
function judge({ problem, subpath, resolver, isTyped }: SeenProblem): Flaw | undefined {
  const { kind } = problem;
  const short = (file: string): string => file.slice(resolver.root.length);
  // A pattern in `typesVersions` can make the tool take declarations for the code.
  if ('implementationFileName' in problem && DECLARATION.test(problem.implementationFileName)) return undefined;
  switch (problem.kind) {
    case 'UntypedResolution':
      if (!isTyped && subpath !== '.')
        return { kind: 'untyped subpath', atMost: 'warn', describe: (where) => `has types, but none for ${where}` };
      return { kind, describe: (where) => `has types that TypeScript does not find for ${where}` };
    case 'FalseCJS': {
      const hasDefault = /^\s*export\s*(default\b|\{[^}]*\bdefault\s*[,}])/m.test(
        resolver.host.readFile(problem.typesFileName) ?? '',
      );
      return {
        kind: hasDefault ? `${kind} with default` : kind,
        atMost: hasDefault ? undefined : 'warn',
        describe: (where) =>
          `has CommonJS types for the ES module of ${where}, so TypeScript ${hasDefault ? 'gives its default import the wrong type' : 'allows a default import that Node refuses'} (${describePair(problem, resolver)})`,
      };
    }
    case 'FalseESM':
      return {
        kind,
        describe: (where) =>
          `has ES module types for the CommonJS code of ${where}, so TypeScript refuses to require it (${describePair(problem, resolver)})`,
      };
    case 'FalseExportDefault':
      return {
        kind,
        describe: (where) =>
          `declares a default export for ${where}, but the code sets no exports.default (${describePair(problem, resolver)})`,
      };
    case 'NamedExports': {
      const missing = listValues(problem.missing, problem.typesFileName, resolver);
      if (missing.length === 0) return undefined;
      return {
        kind,
        describe: (where) =>
          `declares names for ${where} that Node cannot import from its CommonJS code, such as ${missing.slice(0, 3).join(', ')} (${describePair(problem, resolver)})`,
      };
    }
    case 'InternalResolutionError': {
      const { moduleSpecifier, fileName } = problem;
      const mode = problem.resolutionMode === resolver.compiler.ModuleKind.ESNext ? 'node16-esm' : 'node16-cjs';
      const resolves = (under: Mode): boolean => resolver.resolve(moduleSpecifier, fileName, under) !== undefined;
      if (resolves(mode) || !resolves('node10')) return undefined;
      return {
        kind,
        describe: (where) =>
          `has types for ${where} with imports that fail when moduleResolution is node16, such as ${moduleSpecifier} in ${short(fileName)}`,
      };
    }
    case 'MissingExportEquals':
      return {
        kind,
        atMost: 'warn',
        describe: (where) =>
          `declares a default export for ${where}, where \`export =\` would fit its module.exports (${describePair(problem, resolver)})`,
      };
    case 'CJSOnlyExportsDefault':
      return {
        kind,
        atMost: 'warn',
        describe: (where) =>
          `sets exports.default for ${where}, so a default import gets different values in Node and in bundlers (${short(problem.fileName)})`,
      };
    default:
      return undefined;
  }
}

/** The tool takes a name from a dependency for a value, though it may be a type, and a `const enum` too. */
function listValues(names: string[], file: string, resolver: TypeResolver): string[] {
  const declarations = new Declarations(resolver, [file]);
  const module = declarations.findModule(resolver.pkg.name, file);
  const declared = module && declarations.listNames(module);
  return names.filter((name) => {
    const { target, meanings } = declared?.get(name) ?? {};
    return target && meanings?.includes('value') && !(target.flags & resolver.compiler.SymbolFlags.ConstEnum);
  });
}

function describePair(problem: Extract<TypesProblem, { typesFileName: string }>, { root }: TypeResolver): string {
  return `${problem.typesFileName.slice(root.length)} describes ${problem.implementationFileName.slice(root.length)}`;
}
