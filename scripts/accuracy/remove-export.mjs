// Takes one name out of an unpacked package's entry files, and out of the files whose exports they pass on.
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';

const isDeclaration = (file) => /\.d\.[cm]?ts$/.test(file);
const toDeclaration = (file) => file.replace(/\.([cm]?)js$/, '.d.$1ts');
const isFile = (file) => existsSync(file) && statSync(file).isFile();
const leaves = (value) => (typeof value === 'string' ? [value] : Object.values(value ?? {}).flatMap(leaves));
/** `export *`, and what compilers and people write for it in CommonJS and in declarations. */
const PASSES_ON =
  /(?:export (?:type )?\* from |module\.exports = require\(|__exportStar\(require\()['"](\.[^'"]*)['"]/g;

/** `others` are the package's other exports, by which a minified or bundled exports object is known. */
export function removeExport(folder, { lost, fromCode, fromTypes }, others, moreFiles = []) {
  const files = new Set([...findEntryFiles(folder), ...moreFiles.map((file) => join(folder, file))]);
  for (const file of files) {
    if (!(isDeclaration(file) ? fromTypes : fromCode)) continue;
    const text = readFileSync(file, 'utf8');
    for (const [, path] of text.matchAll(PASSES_ON)) {
      const target = resolveFiles(join(dirname(file), path)).find(
        (next) => isDeclaration(next) === isDeclaration(file),
      );
      if (target) files.add(target);
    }
    if (text.includes(lost)) writeFileSync(file, editFile(file, text, lost, new Set(others)));
  }
}

function findEntryFiles(folder) {
  const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const { exports, main = 'index', module, browser, unpkg, jsdelivr, types, typings } = manifest;
  const paths = leaves([exports?.['.'] ?? exports, main, module, browser, unpkg, jsdelivr, types, typings]);
  return paths.flatMap((path) => resolveFiles(join(folder, path)));
}

function resolveFiles(path) {
  return [path, `${path}.js`, join(path, 'index.js')]
    .flatMap((file) => [file, toDeclaration(file)])
    .filter((file) => /\.([cm]?js|d\.[cm]?ts)$/.test(file) && isFile(file));
}

function editFile(file, text, lost, others) {
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true);
  const edits = [];
  const visit = (node) => {
    const edit = editModuleSyntax(node, lost) ?? (isDeclaration(file) ? editMember : editCommonJs)(node, lost, others);
    if (edit) edits.push(edit);
    else ts.forEachChild(node, visit);
  };
  visit(source);
  if (edits.some(({ by }) => by === 'unexported')) {
    const first = source.statements.find((statement) => !ts.isPrologueDirective(statement));
    edits.push(before(first, 'var unexported = {};\n'));
  }
  if (isDeclaration(file) && edits.some(({ isUnmarked }) => isUnmarked)) edits.push(...markOtherExports(source));
  if (edits.some(({ isMember }) => isMember)) edits.push(...eraseUses(source, lost, edits));
  for (const { start, end, by = '' } of edits.sort((a, b) => b.start - a.start || b.end - a.end))
    text = text.slice(0, start) + by + text.slice(end);
  return text;
}

/** A declaration file with no list of exports also exports what it does not mark. This marks those, and adds a list. */
function markOtherExports({ statements, end }) {
  if (statements.some((node) => ts.isExportDeclaration(node) || ts.isExportAssignment(node))) return [];
  const isMarked = (node) => node.modifiers?.[0].kind === ts.SyntaxKind.ExportKeyword;
  const unmarked = statements.filter((node) => nameOf(node) && !isMarked(node) && !ts.isModuleDeclaration(node));
  return [...unmarked.map((node) => before(node, 'export ')), { start: end, end, by: '\nexport {};\n' }];
}

/** Declarations that use a deleted type must still compile. */
function eraseUses(node, lost, edits) {
  if (edits.some(({ start, end }) => start <= node.pos && node.end <= end)) return [];
  if (ts.isTypeReferenceNode(node) && node.typeName.getText().split('.').at(-1) === lost) return [whole(node, 'any')];
  return node.getChildren().flatMap((child) => eraseUses(child, lost, edits));
}

const before = (node, by) => ({ start: node.getStart(), end: node.getStart(), by });
const whole = (node, by) => ({ start: node.getStart(), end: node.end, by });
const nameOf = (node) => (ts.isVariableStatement(node) ? node.declarationList.declarations[0] : node).name?.text;

/** An item of a list, with the comma after it. */
function listItem(node) {
  const [comma = ''] = /^\s*,/.exec(node.getSourceFile().text.slice(node.end, node.end + 100)) ?? [];
  return { start: node.getStart(), end: node.end + comma.length };
}

function editModuleSyntax(node, lost) {
  if (nameOf(node) !== lost) return;
  if (ts.isExportSpecifier(node)) return listItem(node);
  if (ts.isBindingElement(node) && ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Export) return listItem(node);
  if (ts.isNamespaceExport(node)) return whole(node.parent);
  const [first, second] = node.modifiers ?? [];
  if (first?.kind !== ts.SyntaxKind.ExportKeyword || !ts.isSourceFile(node.parent)) return;
  if (second?.kind === ts.SyntaxKind.DefaultKeyword) return;
  const needsDeclare = node.getSourceFile().isDeclarationFile && second?.kind !== ts.SyntaxKind.DeclareKeyword;
  return { ...whole(first, needsDeclare ? 'declare' : ''), isUnmarked: true };
}

/** A member of the namespace behind `export =`, or of a `declare module`. */
function editMember(node, lost) {
  if (nameOf(node) === lost && ts.isModuleBlock(node.parent)) return { start: node.pos, end: node.end, isMember: true };
}

function editCommonJs(node, lost, others) {
  if (ts.isCallExpression(node) && node.expression.getText() === 'Object.defineProperty')
    return node.arguments[1]?.text === lost ? whole(node, 'void 0') : undefined;
  if (nameOf(node) !== lost) return;
  if (ts.isObjectLiteralExpression(node.parent) && ts.isObjectLiteralElement(node)) {
    const known = node.parent.properties.filter((property) => others.has(nameOf(property)));
    const isExports = known.length >= others.size / 2 && known.length >= node.parent.properties.length / 2;
    return isExports ? listItem(node) : undefined;
  }
  if (!ts.isPropertyAccessExpression(node) || !isExportsObject(node.expression, others)) return;
  // The file's own uses of the name go on working, through an object that it does not export.
  return whole(node.expression, 'unexported');
}

function isExportsObject(node, others) {
  const object = node.getText();
  if (object === 'exports' || object === 'module.exports') return true;
  if (!ts.isIdentifier(node)) return false;
  const assignment = new RegExp(`(?<![\\w$.])${object.replaceAll('$', '\\$')}\\.([\\w$]+) ?=(?!=)`, 'g');
  const assigned = new Set([...node.getSourceFile().text.matchAll(assignment)].map(([, name]) => name));
  return [...others].filter((name) => assigned.has(name)).length >= others.size / 2;
}
