import { describe, expect, test } from 'vitest';
import { findingsOf } from '../../support/rig/findings.js';

type Release = [object, object?];

async function said(rule: string, before: Release, after: Release) {
  const found = await findingsOf(rule, before, after);
  return found.map(({ message, atMost }) => (atMost ? `${atMost}: ${message}` : message));
}

/** A package of one entry: its declarations, or all its files. */
const declaring = (files: string | object): Release => [
  { types: 'index.d.ts' },
  typeof files === 'string' ? { 'index.d.ts': files } : files,
];

const ROW = 'export declare const row: number;';
const NAMESAKES = 'namespace A { interface P { a: 1 } } namespace B { interface P { b: 1 } } export {};';
const DUAL = { 'a.mjs': '', 'a.cjs': '', 'a.d.mts': ROW, 'a.d.cts': ROW };
const BOTH = { import: './a.mjs', require: './a.cjs' };
const without = (files: object, ...paths: string[]) =>
  Object.fromEntries(Object.entries(files).filter(([path]) => !paths.includes(path)));

describe('lost-types', () => {
  const plain = { 'index.js': '', 'index.d.ts': ROW };
  const knots = { ...plain, 'lib/knots.js': '', 'lib/knots.d.ts': ROW };
  const exports = { '.': './index.js', './knots': './lib/knots.js' };
  const pattern = { exports: { './*': { types: './*.d.ts', default: './*.js' } } };
  const typesOnly = { '.': './index.js', './*': { types: './lib/*.d.ts' } };

  test.each<[string, Release, Release, string?]>([
    [
      'a module at the top of a package of types',
      declaring({ 'index.d.ts': ROW, 'knots.d.ts': ROW }),
      declaring(ROW),
      'no longer has types for ./knots',
    ],
    [
      'an inner file of a package of types',
      declaring({ 'index.d.ts': "export * from './a'", 'a.d.ts': ROW }),
      declaring(ROW),
    ],
    ['declarations that are not packed', [{}, plain], [{}, { 'index.js': '' }], 'no longer has types'],
    [
      'exports that hide the types field',
      [{ types: 'types/a.d.ts' }, { 'index.js': '', 'types/a.d.ts': ROW }],
      [
        { types: 'types/a.d.ts', exports: './index.js' },
        { 'index.js': '', 'types/a.d.ts': ROW },
      ],
      'no longer has types when moduleResolution is bundler or node16',
    ],
    [
      'types for require alone',
      [{ exports: BOTH }, DUAL],
      [{ exports: BOTH }, without(DUAL, 'a.d.cts')],
      'no longer has types when moduleResolution is node16 (from CommonJS)',
    ],
    [
      'a subpath',
      [{ exports }, knots],
      [{ exports }, without(knots, 'lib/knots.d.ts')],
      'no longer has types for ./knots',
    ],
    [
      'a subpath of a pattern',
      [pattern, knots],
      [pattern, without(knots, 'lib/knots.d.ts')],
      'no longer has types for ./lib/knots',
    ],
    [
      'typesVersions',
      [{ exports, typesVersions: { '*': { knots: ['lib/knots.d.ts'] } } }, knots],
      [{ exports }, knots],
      'no longer has types for ./knots when moduleResolution is node10',
    ],
    [
      'a subpath of types alone',
      [{ exports: typesOnly }, knots],
      [{ exports: typesOnly }, plain],
      'no longer has types for ./knots',
    ],
    ['a package of types alone', declaring(ROW), declaring({ 'other.d.ts': ROW }), 'no longer has types'],
    ['not a subpath whose code is gone too', [{ exports }, knots], [{ exports: './index.js' }, plain]],
    ['not a lost require', [{ exports: BOTH }, DUAL], [{ exports: { import: './a.mjs' } }, DUAL]],
    [
      'not a file that moved behind its export',
      [{ exports: './index.js' }, plain],
      [{ exports: './lib/knots.js' }, without(knots, 'index.js', 'index.d.ts')],
    ],
    [
      'not a chunk that fits a pattern',
      [pattern, { ...plain, 'types-Ab3dE.d.ts': ROW }],
      [pattern, { ...plain, 'types-Zx9qW.d.ts': ROW }],
    ],
    [
      'not a stub for older compilers',
      [{ exports: './index.js' }, plain],
      [{ exports: { 'types@<6': null, default: './index.js' }, typesVersions: { '<6': { '*': ['no'] } } }, plain],
    ],
    ['not a package that never had types', [{}, { 'index.js': '' }], [{}, { 'index.js': ';' }]],
  ])('%s', async (_, before, after, message) => {
    expect(await said('lost-types', before, after)).toEqual(message ? [message] : []);
  });
});

describe('lost-declaration', () => {
  const STROKE = 'export interface Stroke {}';
  const assigned = (members: string) =>
    `declare function oar(): void; declare namespace oar { ${members} } export = oar;`;
  const boat = (index: string) => ({ 'index.d.ts': index, 'boat.d.ts': 'export declare class Boat {}' });

  test.each<[string, string | object, string | object, string]>([
    ['a type', ROW + STROKE, ROW, 'the type Stroke'],
    ['a value and a type', `${ROW}${STROKE} export type A = 1`, 'export type A = 1', 'row, Stroke'],
    ['a helper among helpers', 'export const __a: 1, __b: 1', 'export const __a: 1', '__b'],
    ['a default export', `${ROW} export default function (): void`, ROW, 'a default export'],
    ['a name behind export *', boat("export * from './boat'"), boat('export {}'), 'Boat'],
    ['a file that is not packed', boat("export * from './boat'"), "export * from './boat'", 'Boat'],
    ['export type *', boat("export * from './boat'"), boat("export type * from './boat'"), 'Boat as a value'],
    [
      'export type',
      boat("export { Boat } from './boat'"),
      boat("export type { Boat } from './boat'"),
      'Boat as a value',
    ],
    ['a class that becomes a constant', 'export class A {}', 'export const A: 1', 'A as a type'],
    ['a member of export =', assigned('type A = 1; type B = 2'), assigned('type B = 2'), 'the type A'],
    ['a property of export =', 'declare const a: { b: 1 }; export = a', 'declare const a: {}; export = a', 'b'],
    ['export = itself', assigned(''), 'export default function oar(): void', '`export =`'],
    ['a member of a namespace', 'export namespace A.B { type C = 1 }', 'export namespace A.B {}', 'the type A.B.C'],
    ['a member of an enum', 'export enum Side { Port, Bow }', 'export enum Side { Port }', 'Side.Bow'],
    [
      'a name once, though a namespace has it too',
      `${ROW}${STROKE} export * as all from './index'`,
      `${ROW} export * as all from './index'`,
      'the type Stroke',
    ],
    ['an implicit export', `${ROW} interface Stroke {}`, `${ROW} interface Stroke {}; export {}`, 'the type Stroke'],
    ['a name from a dependency', `${ROW} export { Sail } from 'rig'`, ROW, 'Sail'],
    [
      'a name in declare module',
      `declare module 'oar' { ${STROKE} } declare module 'oar/a' { ${STROKE} }`,
      `declare module 'oar' { ${STROKE} } declare module 'oar/a' {}`,
      'the type Stroke in oar/a',
    ],
    [
      'a declare module',
      "declare module 'a' {} declare module '*.svg' {}",
      "declare module 'a' {}",
      'the module *.svg',
    ],
    ['a global', 'declare var tide: 1; declare var wind: 1', 'declare var wind: 1', 'the global tide'],
    ['declare global', `${ROW} declare global { type Tide = 1 }`, ROW, 'the global type Tide'],
  ])('finds %s', async (_, before, after, what) => {
    expect(await said('lost-declaration', declaring(before), declaring(after))).toEqual([`no longer declares ${what}`]);
  });

  test.each<[string, string | object, string | object]>([
    ['a move to another file', 'export class Boat {}', boat("export * from './boat.js'")],
    ['a move to a dependency, by name', 'export class Boat {}', "export { Boat } from 'rig'"],
    ['an interface that becomes an alias', STROKE, 'export type Stroke = {}'],
    ['a type that was not exported', `${ROW} interface A {}; export {}`, ROW],
    ['the same export * from a dependency', "export * from 'rig'", `${ROW} export * from 'rig'`],
    ['a default export that becomes export =', 'export default function oar(): void', assigned('')],
    ['named exports in place of an object', 'declare const a: { row: number }; export = a', ROW],
    ['a namespace that becomes an object', 'export namespace a { const b: 1 }', 'export const a: { b: 1 }'],
    ['declare module that becomes a module', `declare module 'oar' { ${STROKE} }`, STROKE],
    ['an addition to a standard global', `${ROW} declare global { interface Window { a: 1 } }`, ROW],
    [
      'a class that becomes a property and a type',
      'export class A {}',
      'declare const a: { A: 1 }; declare namespace a { type A = 1 } export = a',
    ],
    ['a private static', 'declare class A { private static b } export = A', 'declare class A {} export = A'],
    [
      "a bundler's name for its other files",
      {
        'index.d.ts': "interface Seat {} export { Seat as S }; export * from './b'",
        'b.d.ts': "import { S as Seat } from './index'; export const b: Seat",
      },
      'export const b: {}',
    ],
  ])('passes %s', async (_, before, after) => {
    expect(await said('lost-declaration', declaring(before), declaring(after))).toEqual([]);
  });

  test.each([
    [
      STROKE,
      "export * from 'rig'",
      'no longer declares the type Stroke itself; whether it now comes from rig is unknown',
    ],
    [`${ROW} export * from 'rig'`, ROW, 'no longer passes on all types of rig; whether any is lost is unknown'],
    [
      ROW,
      "import rig = require('rig'); export = rig",
      'no longer declares row itself; whether it now comes from a dependency is unknown',
    ],
    [
      'declare const a: { b: 1 }; export = a',
      "import { Rig } from 'rig'; interface A extends Rig {} declare const a: A; export = a",
      'no longer declares b itself; whether it now comes from a type that is declared elsewhere is unknown',
    ],
  ])('says what it cannot know of %s → %s', async (before, after, message) => {
    expect(await said('lost-declaration', declaring(before), declaring(after))).toEqual([`info: ${message}`]);
  });

  test('one loss is one finding, in however many modes and subpaths', async () => {
    const release = (text: string): Release => [
      { exports: { '.': BOTH, './a': BOTH } },
      { ...DUAL, 'a.d.mts': text, 'a.d.cts': text },
    ];
    expect(await said('lost-declaration', release(ROW + STROKE), release(ROW))).toEqual([
      'no longer declares the type Stroke in oar, oar/a',
    ]);
  });

  test('names the file if only some modes have the loss', async () => {
    const before: Release = [{ exports: BOTH }, { ...DUAL, 'a.d.mts': ROW + STROKE, 'a.d.cts': ROW + STROKE }];
    expect(await said('lost-declaration', before, [{ exports: BOTH }, { ...DUAL, 'a.d.mts': ROW + STROKE }])).toEqual([
      'no longer declares the type Stroke (in a.d.cts)',
    ]);
  });

  test.each([
    ['the code and the declarations', '', ['lost-export']],
    ['the declarations alone', 'export function steer() {}', ['lost-declaration']],
  ])('a function lost from %s is one finding', async (_, code, rules) => {
    const release = (js: string, types: string): Release => [
      { type: 'module', exports: './a.js' },
      { 'a.js': `export const row = 1; ${js}`, 'a.d.ts': ROW + types },
    ];
    const before = release('export function steer() {}', 'export function steer(): void');
    expect((await findingsOf('breaking', before, release(code, ''))).map(({ rule }) => rule)).toEqual(rules);
  });

  test('a lost subpath of types is one finding', async () => {
    const release = (more: object): Release => [{ exports: { '.': BOTH, ...more } }, DUAL];
    expect(await findingsOf('breaking', release({ './a': { types: './a.d.mts' } }), release({}))).toHaveLength(1);
  });

  test('only warns of what is marked as private', async () => {
    const release = (text: string): Release => [
      { exports: { '.': './a.js', './internal': './b.js' } },
      { 'a.js': '', 'b.js': '', 'a.d.ts': ROW + text.replace('Stroke', '_Stroke'), 'b.d.ts': ROW + text },
    ];
    expect(await said('lost-declaration', release(STROKE), release(''))).toEqual([
      'warn: no longer declares the type _Stroke',
      'warn: no longer declares the type Stroke in oar/internal',
    ]);
  });

  test('reads a package of DefinitelyTyped under the name that users import', async () => {
    const release = (text: string): Release => [{ name: '@types/oar' }, { 'index.d.ts': text }];
    const found = await said('lost-declaration', release(ROW + STROKE), release(`declare module 'oar' { ${ROW} }`));
    expect(found).toEqual(['no longer declares the type Stroke']);
  });

  test('reads an entry in TypeScript', async () => {
    const release = (text: string): Release => [{ exports: './a.ts' }, { 'a.ts': `export const a = 1; ${text}` }];
    expect(await said('lost-declaration', release(STROKE), release(''))).toEqual([
      'no longer declares the type Stroke',
    ]);
  });
});

describe('changed-signature', () => {
  test.each([
    [
      'export declare function steer(angle: number): void;',
      'export declare function steer(angle: string): void;',
      '`steer(angle: number): void` → `steer(angle: string): void`',
    ],
    ['export function a(b?: 1): void', 'export function a(b: 1): void', '`a(b?: 1): void` → `a(b: 1): void`'],
    ['export function a(): void', 'export function a(b: 1): void', '`a(): void` → `a(b: 1): void`'],
    ['export class Boat { row(): void; a: 1 }', 'export class Boat { a: 1 }', 'Boat loses row'],
    ['export class Boat { a: 1 }', 'export class Boat { private a }', 'Boat loses a'],
    ['export interface A { b: 1 }', 'export interface A { b: 2 }', 'in A, `b: 1` → `b: 2`'],
    ['export interface A {}', 'export interface A { b: 2 }', 'A gains the required `b: 2`'],
    ["export type A = 'a' | 'b'", "export type A = 'a'", "`type A = 'a' | 'b'` → `type A = 'a'`"],
    [
      'type B = 1; export function a(b: B): void; export {}',
      'type B = 2; export function a(b: B): void; export {}',
      '`type B = 1` → `type B = 2`',
    ],
    [`export type A = '${'a'.repeat(80)}'`, 'export type A = 1', 'A'],
  ])('shows %s → %s', async (before, after, change) => {
    expect(await said('changed-signature', declaring(before), declaring(after))).toEqual([
      `info: changes 1 declaration: ${change}`,
    ]);
  });

  test.each<[string, string | object, string | object]>([
    ['reordered declarations', 'export type A = 1; export type B = 2', 'export type B = 2; export type A = 1'],
    [
      'types of one name in two namespaces',
      `${NAMESAKES} export interface C extends A.P, B.P {}`,
      `${NAMESAKES} export interface C extends B.P, A.P {}`,
    ],
    ['reordered members', 'export const a: { b: 1; c: 2 }', 'export const a: { c: 2, b: 1 }'],
    ['a reordered union, and quotes', "export type A = 'a' | 'b'", 'export type A = | "b" | ("a")'],
    ['comments and spaces', 'export function a(b: 1): void', '/** A. */ export function a(\n/* b */ b : 1): void'],
    ['names of parameters', 'export function a<T>(b: T): T', 'export function a<Item>(item: Item): Item'],
    ['a function that becomes a constant', 'export function a(b: 1[]): void', 'export const a: (b: Array<1>) => void'],
    ['an interface that becomes an alias', 'export interface A { b(): 1 }', 'export type A = { b: () => 1 }'],
    ['undefined on what is optional', 'export interface A { b?: 1 }', 'export interface A { b?: 1 | undefined }'],
    ['a new optional parameter', 'export function a(): void', 'export function a(b?: 1): void'],
    ['a new overload', 'export function a(): 1', 'export function a(b: 2): 2; export function a(): 1'],
    ['new members', 'export interface A { a: {} }', 'export interface A { a: { b?: 1 }; c?: 1; d(): void }'],
    ['private members', 'export class A { private b; #private }', 'export class A { private c }'],
    ['a move to a base', 'export class A { b: 1 }', 'declare class B { b: 1 } export class A extends B {}'],
    [
      "a move to a chunk, and a bundler's renaming",
      'interface Options { a: 1 } export function row(options: Options): void; export {}',
      {
        'index.d.ts':
          "import { O as Opt } from './chunk-a1.js'; declare function row$1(o: Opt): void; export { row$1 as row }",
        'chunk-a1.d.ts': 'interface Options$1 { a: 1 } export { Options$1 as O }',
      },
    ],
    ['another way to import', "import { A } from 'rig'; export const a: A", "export const a: import('rig').A"],
  ])('passes %s', async (_, before, after) => {
    expect(await said('changed-signature', declaring(before), declaring(after))).toEqual([]);
  });
});
