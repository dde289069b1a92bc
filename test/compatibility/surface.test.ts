// surface.txt lists what programs may rely on. A line may be added to it; to remove or change one breaks them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { pipelineJsonSchema } from '../../src/commands/schema.js';
import { ROOT } from '../support/files/folders.js';

function commands() {
  return createProgram('0.0.0').commands.flatMap((command) => [
    [
      'command',
      command.name(),
      ...command.registeredArguments.map(
        ({ required, variadic }) => (required ? '<>' : '[]') + (variadic ? '...' : ''),
      ),
    ].join(' '),
    ...command.options.map(
      ({ flags, mandatory }) =>
        `flag ${command.name()} ${flags.replace(/<.*>/, '<>')}${mandatory ? ' (required)' : ''}`,
    ),
  ]);
}

function keys(schema, path = ''): string[] {
  if (typeof schema !== 'object') return [];
  const named = Object.entries(schema.properties ?? {}).flatMap(([key, child]) => [
    `key ${path}${key}`,
    ...keys(child, `${path}${key}.`),
  ]);
  const nested = [schema.items, ...(schema.anyOf ?? []), ...(schema.allOf ?? [])].flatMap((child) => keys(child, path));
  return [...named, ...nested, ...keys(schema.additionalProperties, `${path}*.`)];
}

/** The library's exports, and the fields of its types. Each function's result is also its command's JSON. */
function library() {
  const entry = join(ROOT, 'src/index.ts');
  const program = ts.createProgram([entry], { strict: true, module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const exported = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)!)!)
    .map((alias) => ({ name: alias.name, symbol: checker.getAliasedSymbol(alias) }));
  const types = new Map(
    exported
      .filter(({ symbol }) => symbol.flags & ts.SymbolFlags.Type)
      .map(({ name, symbol }) => [checker.getDeclaredTypeOfSymbol(symbol), name]),
  );

  function fields(whole: ts.Type, path: string, depth = 0): string[] {
    const type = checker.getNonNullableType(whole);
    if (depth > 0 && types.has(type)) return [`field ${path}: ${types.get(type)}`];
    if (type.isUnion()) return type.types.flatMap((member) => fields(member, path, depth + 1));
    if (type.isStringLiteral()) return [`field ${path} = ${type.value}`];
    const inner = checker.isArrayType(type) ? type.getNumberIndexType() : type.getStringIndexType();
    if (inner) return fields(inner, `${path}[]`, depth + 1);
    const own = type
      .getProperties()
      .filter(
        (field) =>
          !field.declarations?.[0]?.getSourceFile().isDeclarationFile ||
          field.declarations[0].getSourceFile().fileName.includes('/zod/'),
      );
    if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection)) || own.length === 0) return [`field ${path}`];
    return own.flatMap((field) => fields(checker.getTypeOfSymbol(field), `${path}.${field.name}`, depth + 1));
  }

  return exported.flatMap(({ name, symbol }) => {
    const [signature] = checker.getTypeOfSymbol(symbol).getCallSignatures();
    const parameters = signature
      ?.getParameters()
      .map((parameter) => checker.typeToString(checker.getNonNullableType(checker.getTypeOfSymbol(parameter))));
    const described = symbol.flags & ts.SymbolFlags.Type && !['Pipeline', 'Config'].includes(name);
    return [
      `export ${name}${parameters ? `(${parameters.join(', ')})` : ''}`,
      ...(described ? fields(checker.getDeclaredTypeOfSymbol(symbol), name) : []),
    ];
  });
}

/** Users name their own stages, so a stage's name is now any string. That still takes every name that was listed. */
function openStageName(line: string) {
  return line.replace(/\.stages\.[\w-]+ = /, '.stages[] = ').replace(/\.stage = [\w-]+$/, '.stage');
}

test('the exports, commands, flags, keys and JSON fields are those of surface.txt', async () => {
  const present = [...new Set([...library(), ...commands(), ...keys(pipelineJsonSchema())])].sort();
  const released = readFileSync(new URL('surface.txt', import.meta.url), 'utf8')
    .split('\n')
    .filter(Boolean);
  expect(
    released.filter((line) => !present.includes(line) && !present.includes(openStageName(line))),
    'gone or changed',
  ).toEqual([]);
  const all = [...new Set([...released, ...present])].sort();
  await expect(`${all.join('\n')}\n`, 'new; `vitest run test/compatibility -u` adds them').toMatchFileSnapshot(
    'surface.txt',
  );
});
