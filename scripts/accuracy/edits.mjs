// What a removal needs beyond the generic edit, by package. Model-written.
//   with: optional peers without which the package does not load
//   files: more files for the generic edit
//   replace: [file, from, to], after the generic edit
export const EDITS = {
  '@types/node': { files: ['fs.d.ts'] },
  'fs-extra': {
    replace: [
      [
        'lib/fs/index.js',
        'Object.assign(exports, fs)',
        'const { constants, ...rest } = fs\nObject.assign(exports, rest)',
      ],
    ],
  },
  jotai: { with: ['react@18.3.1'], files: ['vanilla.d.ts', 'esm/vanilla.d.mts', 'ts3.8/vanilla.d.ts'] },
  pg: { replace: [['lib/index.js', '  this.Connection = Connection\n', '']] },
  tslib: {
    replace: [
      ['tslib.js', 'exporter("__extends", __extends);', ''],
      ['modules/index.js', '    __extends,', ''],
    ],
  },
  winston: { replace: [['lib/winston.js', "    'unhandleRejections',\n", '']] },
};
