// What one file imports.
import { loadTypeScript } from '../../readers/typescript.js';
import { loadTool } from '../../tools.js';

export interface Import {
  specifier: string;
  /** `always`: the file fails without it. `later`: an `import()`. `maybe`: the file may be written to do without it. */
  need: 'always' | 'later' | 'maybe';
}

export interface CodeImports {
  imports: Import[];
  hasModuleSyntax: boolean;
}

type Lexer = typeof import('es-module-lexer');

const REQUIRE = /(?<![\w$.])require\((?=\s*['"])/g;
/** A word after a semicolon, or at the start of a line that does not go on from the one before. */
const STATEMENT_START = /(?:;\s*|^(?<![?:&|>=,]\s*|\b(?:if|else)\b[^\n;{}]{0,200}\n))(?=[A-Za-z_$])/gm;
const COMMENT_OR_STRING = /\/\/.*|\/\*[\s\S]*?\*\/|'[^'\n]*'|"[^"\n]*"/g;
const GUARD = /\b(function|class|if|else|try|switch|for|while|do)\b|=>|\?|&&|\|\||\)\s*\{/;
const MAX_STATEMENT_LENGTH = 10_000;

/** Gives `undefined` for what the lexer cannot read, such as JSX. */
export async function readCodeImports(text: string): Promise<CodeImports | undefined> {
  const { parse } = await loadTool('es-module-lexer', () => import('es-module-lexer'));
  try {
    const [found, , , hasModuleSyntax] = parse(text);
    const imports = found.flatMap((record): Import | [] => {
      if (!record.specifier) return [];
      if (record.type === 'dynamic') return record.glob ? [] : { specifier: record.specifier, need: 'later' };
      return record.typeOnly ? [] : { specifier: record.specifier, need: 'always' };
    });
    return { imports: hasModuleSyntax ? imports : [...imports, ...readRequires(text, parse)], hasModuleSyntax };
  } catch {
    return undefined;
  }
}

/**
 * The lexer knows only `import`, so each `require` is respelled as one. It reports an import statement only outside all
 * brackets, so an empty one before each statement shows where those of the top level start.
 */
function readRequires(text: string, parse: Lexer['parse']): Import[] {
  if (text.search(REQUIRE) < 0) return [];
  const marked = text.replace(REQUIRE, 'import\t(').replace(STATEMENT_START, "$&import'';");
  let start = 0;
  return parse(marked)[0].flatMap(({ type, specifier, importStart, importEnd }): Import | [] => {
    if (type === 'static') start = importEnd;
    if (!specifier || !marked.startsWith('import\t(', importStart)) return [];
    const isGuarded =
      importStart - start > MAX_STATEMENT_LENGTH ||
      GUARD.test(marked.slice(start, importStart).replace(COMMENT_OR_STRING, ''));
    return { specifier, need: isGuarded ? 'maybe' : 'always' };
  });
}

/** TypeScript does not mind if it cannot find what is augmented, or imported only for its effects. */
const UNCHECKED = /\b(module|import)\s*$/;

/** `modules` are those that the file declares itself, with `declare module`. */
export async function readDeclarationImports(text: string): Promise<{ imports: Import[]; modules: string[] }> {
  if (!/\b(import|from|reference|module)\b/.test(text)) return { imports: [], modules: [] };
  const found = (await loadTypeScript()).preProcessFile(text);
  const isUnchecked = /^\s*\/\/\s*@ts-nocheck/m.test(text);
  const imports = found.importedFiles.map(({ fileName, pos }): Import => {
    const lineStart = text.lastIndexOf('\n', pos);
    const lineAbove = text.slice(text.lastIndexOf('\n', lineStart - 1) + 1, Math.max(0, lineStart));
    const isForgiven =
      isUnchecked ||
      /@ts-(ignore|expect-error)/.test(lineAbove) ||
      UNCHECKED.test(text.slice(Math.max(0, pos - 20), pos));
    return { specifier: fileName, need: isForgiven ? 'maybe' : 'always' };
  });
  const references = found.referencedFiles.map(
    ({ fileName }): Import => ({ specifier: fileName.replace(/^(?!\.\.?\/)/, './'), need: 'always' }),
  );
  return { imports: [...imports, ...references], modules: found.ambientExternalModules ?? [] };
}
