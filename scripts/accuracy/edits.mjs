// What a removal needs beyond the generic edit, by package. Model-written.
//   with: optional peers without which the package does not load
//   files: builds that package.json does not name, for the generic edit
//   replace: [file, from, to], after the generic edit
export const EDITS = {
  '@types/node': { files: ['fs.d.ts'] },
  consola: { files: ['dist/browser.d.ts'] },
  dayjs: { files: ['esm/index.d.ts'] },
  'fs-extra': {
    replace: [
      [
        'lib/fs/index.js',
        'Object.assign(exports, fs)',
        'const { constants, ...rest } = fs\nObject.assign(exports, rest)',
      ],
    ],
  },
  immer: { files: ['dist/immer.production.mjs'] },
  jotai: {
    with: ['react@18.3.1'],
    files: ['vanilla.d.ts', 'esm/vanilla.d.mts', 'ts3.8/vanilla.d.ts', 'ts3.8/esm/vanilla.d.ts'],
  },
  marked: { files: ['marked.min.js', 'src/marked.js'] },
  moment: {
    files: [
      'dist/moment.js',
      'src/moment.js',
      'min/moment.min.js',
      'min/moment-with-locales.js',
      'min/moment-with-locales.min.js',
    ],
  },
  pg: { replace: [['lib/index.js', '  this.Connection = Connection\n', '']] },
  pinia: { files: ['dist/pinia.iife.prod.js', 'dist/pinia.esm-browser.js'] },
  react: { files: ['umd/react.development.js', 'umd/react.production.min.js', 'umd/react.profiling.min.js'] },
  'react-router': { files: ['dist/react-router.development.js', 'dist/react-router.production.min.js'] },
  rxjs: { files: ['dist/bundles/rxjs.umd.js', 'dist/bundles/rxjs.umd.min.js'] },
  tslib: {
    replace: [
      ['tslib.js', 'exporter("__extends", __extends);', ''],
      ['modules/index.js', '    __extends,', ''],
    ],
  },
  winston: {
    replace: [
      ['lib/winston.js', "    'unhandleRejections',\n", ''],
      ['dist/winston.js', "'unhandleRejections', ", ''],
    ],
  },
  zustand: { files: ['ts3.4/react.d.ts', 'ts3.4/esm/react.d.ts'] },
};
