import { expect, test } from 'vitest';
import { findingsOf } from '../../support/rig/findings.js';

const FILES = { 'index.js': 'exports.a = 1', 'index.d.ts': 'export const a: 1;' };

test.each<[string, object, object?]>([
  ['types that is no string', { types: ['index.d.ts'], typings: 1 }],
  ['typesVersions of the wrong shape', { typesVersions: { '*': { '*': 'index.d.ts' }, nonsense: null } }],
  ['typesVersions with no object', { typesVersions: { '*': 'index.d.ts' } }],
  ['typesVersions with a path that is null', { typesVersions: { '*': { '*': [null] } } }],
  ['exports with an array', { exports: [{ types: './index.d.ts' }, 'invalid', './index.js'] }],
  ['exports that mixes subpaths and conditions', { exports: { '.': './index.js', import: './index.js' } }],
  ['types outside the package', { types: '../../../etc/a.d.ts' }],
  ['a package.json that is not JSON', {}, { 'a/package.json': '{', 'index.d.ts': "export * from './a'" }],
  ['a syntax error', {}, { 'index.d.ts': 'export const a: 1; export class { <' }],
  ['a cycle of aliases', {}, { 'index.d.ts': "export { a } from './index'; export * from './index'" }],
  ['a cycle of bases', {}, { 'index.d.ts': 'interface A extends A { a: 1 } declare const b: A; export = b' }],
  ['an import of JSON', {}, { 'index.d.ts': "export const a: 1; import b from './b.json'", 'b.json': '[' }],
  ['a module without a body', {}, { 'index.d.ts': "declare module 'oar';" }],
  ['a reference to a library', {}, { 'index.d.ts': '/// <reference lib="dom" />\n/// <reference types="node" />\n' }],
  ['UTF-16', {}, { 'index.d.ts': Buffer.from('\ufeffexport const a: 1;', 'utf16le') }],
])('the rules for types can read %s', async (_, manifest, files) => {
  const odd: [object, object] = [manifest, { ...FILES, ...files }];
  for (const rule of ['lost-types', 'lost-declaration', 'changed-signature', 'wrong-types']) {
    const found = [...(await findingsOf(rule, [{}, FILES], odd)), ...(await findingsOf(rule, odd, [{}, FILES]))];
    expect(found.filter((finding) => finding.rule !== rule)).toEqual([]);
  }
});
