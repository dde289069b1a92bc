// Why Node would throw on loading a file that it has found.
import { hasInstallScript } from '../../entry-points.js';
import { traceExports } from './commonjs/exports.js';
import { SCRIPT } from './file-kinds.js';
import type { Link, Modules } from './modules.js';
import { readDeclaredFormat } from './subpaths.js';

const USES_COMMONJS =
  /^(module\.exports|exports\.[\w$]+ *=|Object\.defineProperty\(exports|(const|let|var) [^=\n]+= *require\()/m;
const TOP_LEVEL_AWAIT = /^((export )?(const|let|var) [^=\n]+= *)?await /m;
const NEEDS_MODERN_NODE = 'an ES module, which require() loads only from Node 20.19 and 22.12';

/** Comments and templates often hold examples, which are not the file's own code. */
function hasCode(text: string, pattern: RegExp): boolean {
  return pattern.test(text) && pattern.test(text.replace(/\/\*[\s\S]*?\*\/|`[^`]*`/g, ''));
}

/** `module-sync` is set by just those versions of Node that can `require` an ES module, and that detect one by its syntax. */
export async function findLoadFailure(
  modules: Modules,
  entry: string,
  conditions: readonly string[],
): Promise<string | undefined> {
  const [isModern, isRequired] = [conditions.includes('module-sync'), conditions.includes('require')];
  const isLost = ({ file, external }: Link): boolean => !file && !external;
  const mayLackFile =
    !hasInstallScript(modules.pkg.packageJson, modules.pkg.files) &&
    modules.loadsAny(entry, conditions, 'lacks a file', (file) => modules.listLinks(file, conditions).some(isLost));

  const requiresEsm = (from: string, { file }: Link): boolean =>
    !isModern && file !== undefined && !modules.readSyntax(from).isEsm && modules.readSyntax(file).isEsm;
  const mayRequireEsm = modules.loadsAny(entry, conditions, `requires ESM ${isModern}`, (file) =>
    modules.listLinks(file, conditions).some((link) => requiresEsm(file, link)),
  );

  const loadable = modules.getAnswers(`loads under ${conditions}`);
  const files = new Set([entry]);
  for (const file of files) {
    if (!SCRIPT.test(file) || (file !== entry && loadable.has(file))) continue;
    const [{ isEsm }, type] = [modules.readSyntax(file), readDeclaredFormat(modules.pkg, file)];
    if (!isEsm && type === 'module' && hasCode(modules.readText(file), USES_COMMONJS))
      return `${file} is CommonJS, and Node takes it for an ES module`;
    if (isRequired && file === entry && (isEsm || type === 'module') && !isModern)
      return `${file} is ${NEEDS_MODERN_NODE}`;
    if (isEsm && type !== 'module' && (type === 'commonjs' || !isModern))
      return `${file} is an ES module, and Node takes it for CommonJS`;
    if (isEsm && isRequired && hasCode(modules.readText(file), TOP_LEVEL_AWAIT)) return `${file} has a top-level await`;

    // A call of `require` may be in a function or a `try`, and it takes a parser to tell.
    if (!isEsm && !mayLackFile && !mayRequireEsm) continue;
    const certain = isEsm ? undefined : (await traceExports(modules, file, conditions)).required;
    for (const link of modules.listLinks(file, conditions)) {
      if (certain && !certain.includes(link.specifier)) continue;
      if (requiresEsm(file, link)) return `${file} requires ${link.file}, ${NEEDS_MODERN_NODE}`;
      if (link.file) files.add(link.file);
      else if (mayLackFile && isLost(link)) return `${file} loads ${link.specifier}, which Node cannot find`;
    }
  }
  for (const file of files) loadable.set(file, true);
  return undefined;
}
