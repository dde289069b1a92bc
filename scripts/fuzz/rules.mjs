// The rules of the package checks. A rule that throws would shut a gate for nothing, so none may, however odd the package.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { Header } from 'tar';
import { applyRule } from '../../src/packages/checks/apply-rule.js';
import { OVER_LIMIT } from '../../src/packages/checks/finding.js';
import { RULES } from '../../src/packages/checks/list.js';
import { readPackageCode } from '../../src/packages/checks/readers/contents.js';
import { mutateBytes, mutateData } from './mutate.mjs';

const PACKAGE_JSON = {
  type: 'module',
  main: 'index.cjs',
  types: 'index.d.ts',
  browser: { './index.js': './web.js' },
  bin: { oar: 'cli.js' },
  imports: { '#knot': { node: './knots/reef.js', default: './web.js' } },
  exports: {
    '.': { types: './index.d.ts', browser: './web.js', import: './index.js', require: './index.cjs' },
    './knots/*': ['./knots/*.js'],
  },
  typesVersions: { '*': { 'knots/*': ['index.d.ts'] } },
  engines: { node: '>=18' },
  os: ['linux', 'darwin'],
  libc: ['glibc'],
  scripts: { postinstall: 'node cli.js' },
  dependencies: { rope: '^1.0.0' },
  peerDependencies: { boat: '^2 || ^3' },
  peerDependenciesMeta: { boat: { optional: true } },
  publishConfig: { access: 'public' },
};
const FILES = {
  'index.js':
    "export * from './knots/reef.js';\nexport { tie as bend } from '#knot';\nexport default function row() {}\n",
  'index.cjs': "exports.tie = require('rope');\nmodule.exports = { ...exports, bend() {} };\n",
  'index.d.ts':
    'export declare const tie: number;\nexport interface Stroke<T> { rate?: T }\nexport default function row(): void;\n',
  'knots/reef.js': "import 'rope';\nexport const tie = 1;\n",
  'web.js': 'export const tie = 2;\n',
  'cli.js': "#!/usr/bin/env node\nimport './index.js';\n",
};

function read(file, packageJson, files) {
  const all = { ...files, 'package.json': JSON.stringify({ ...packageJson, name: 'oar', version: '1.0.0' }) };
  const entries = Object.entries(all).flatMap(([path, text]) => {
    const [block, data] = [Buffer.alloc(512), Buffer.from(text)];
    new Header({ path: `package/${path}`, type: 'File', mode: 0o644, size: data.length }).encode(block);
    return [block, data, Buffer.alloc(-data.length & 511)];
  });
  writeFileSync(file, gzipSync(Buffer.concat([...entries, Buffer.alloc(1024)])));
  return readPackageCode(file, 64);
}

export function rules() {
  return async (random) => {
    const path = random.pick(Object.keys(FILES));
    const changed = random.chance(0.6)
      ? await read('changed.tgz', mutateData(PACKAGE_JSON, random), FILES)
      : await read('changed.tgz', PACKAGE_JSON, { ...FILES, [path]: mutateBytes(Buffer.from(FILES[path]), random) });
    const original = await read('original.tgz', PACKAGE_JSON, FILES);
    const [before, after] = random.pick([
      [original, changed],
      [changed, original],
      [changed, changed],
    ]);
    for (const rule of RULES) {
      const findings = await applyRule(rule, { before, after }, { siblings: new Map() });
      const crash = findings.find((finding) => finding.rule === OVER_LIMIT);
      assert(!crash, crash?.message);
      assert(before !== after || findings.length === 0, `the same package twice ${findings[0]?.message}`);
    }
  };
}
