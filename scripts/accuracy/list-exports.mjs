// What an installed package exports, as Node and TypeScript themselves see it. It shares no code with Shiplane's rules.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import ts from 'typescript';
import { runNode } from './sandbox.mjs';

/** The names under each way of loading that works: `require`, `import`, and the types of each. */
export async function listExports(project, name) {
  // Node's types declare many modules, and none of their own.
  const specifier = name === '@types/node' ? 'node:fs' : name.replace('@types/', '');
  const loaded = name.startsWith('@types/') ? {} : await listLoaded(project, specifier);
  return { ...loaded, ...(await listDeclared(project, name, specifier)) };
}

async function listLoaded(project, specifier) {
  const program = `
    const list = async (load) => { try { return Object.keys(await load('${specifier}')); } catch {} };
    (async () => console.log(JSON.stringify({ require: await list(require), import: await list((id) => import(id)) })))();`;
  await writeFile(join(project, 'list.cjs'), program);
  return JSON.parse((await runNode(project, ['list.cjs'])).lines().at(-1));
}

async function listDeclared(project, name, specifier) {
  const files = { requireTypes: join(project, 'list.cts'), importTypes: join(project, 'list.mts') };
  for (const file of Object.values(files)) await writeFile(file, `import * as all from '${specifier}';`);
  const folder = join(project, 'node_modules', name);
  const ambient = name === '@types/node' ? [join(folder, 'index.d.ts')] : [];
  const typeRoots = [join(project, 'node_modules/@types')];
  const options = { module: ts.ModuleKind.NodeNext, lib: ['lib.es2022.d.ts'], types: [], typeRoots };
  const program = ts.createProgram([...Object.values(files), ...ambient], options);
  const checker = program.getTypeChecker();

  const names = {};
  for (const [way, file] of Object.entries(files)) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file).statements[0].moduleSpecifier);
    if (!module?.declarations[0].getSourceFile().fileName.startsWith(folder)) continue;
    names[way] = [...new Set(checker.getExportsAndPropertiesOfModule(module).map((symbol) => symbol.name))];
  }
  return names;
}
