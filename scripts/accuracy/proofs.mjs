// Programs that work on the old version of a pair and not on the new, under "NAME OLD NEW". Model-written.
//   rule, about: the finding that it proves, by its rule and a part of its message
//   file, program: Node runs it, or tsc checks it if the file is TypeScript
//   flags: for Node or tsc
//   with: more packages to install. The program does not work if npm refuses them as peers.

/** The check by which `npm install --engine-strict` refuses a package on that Node. */
const installsOnNode = (name, node) => ({
  rule: 'narrower-engines',
  about: 'Node',
  with: ['npm-install-checks@7.1.1'],
  file: 'proof.cjs',
  program: `require('npm-install-checks').checkEngine(require('./node_modules/${name}/package.json'), '9.0.0', '${node}');`,
});

const JOTAI_INTERNALS = 'INTERNAL_buildStoreRev2, INTERNAL_getBuildingBlocksRev2, INTERNAL_initializeStoreHooksRev2';
const importsJotaiInternals = {
  about: 'INTERNAL_buildStoreRev2',
  program: `import { ${JOTAI_INTERNALS} } from 'jotai/vanilla/internals'; INTERNAL_buildStoreRev2();`,
};

export const PROOFS = {
  'glob 10.4.3 10.4.4': [installsOnNode('glob', '21.7.3')],
  'lru-cache 10.3.0 10.3.1': [installsOnNode('lru-cache', '16.20.2')],
  'jotai 2.19.1 2.20.0': [
    { ...importsJotaiInternals, rule: 'lost-export', file: 'proof.mjs' },
    { ...importsJotaiInternals, rule: 'lost-declaration', file: 'proof.mts' },
  ],
  'csstype 3.1.3 3.2.0': [
    {
      rule: 'lost-declaration',
      about: 'Property.Azimuth',
      file: 'proof.mts',
      program: `import type { Property } from 'csstype'; export const azimuth: Property.Azimuth = 'center';`,
    },
  ],
  'rimraf 5.0.1 5.0.2': [
    {
      rule: 'lost-types',
      about: 'node10',
      file: 'proof.ts',
      flags: ['--module', 'commonjs', '--moduleResolution', 'node10', '--ignoreDeprecations', '6.0'],
      program: `import { rimrafSync } from 'rimraf'; rimrafSync('dist');`,
    },
  ],
  'pinia 2.2.8 2.3.0': [
    {
      rule: 'narrower-peer',
      about: 'vue',
      with: ['vue@2.6.14'],
      file: 'proof.cjs',
      program: `require.resolve('pinia');`,
    },
  ],
  '@vitejs/plugin-react 4.6.0 4.7.0': [
    {
      rule: 'lost-declaration',
      about: 'export =',
      file: 'proof.cts',
      program: `import react = require('@vitejs/plugin-react'); export const used = [react(), react.preambleCode];`,
    },
  ],
};
