// Runs the real `changeset version` in each folder that is named. One process serves for all, since starting it takes
// far longer than its work.
const { once } = require('node:events');

const cli = require.resolve('@changesets/cli').replace(/\.cjs\.\w+$/, '.cjs.js');

(async () => {
  for (const folder of process.argv.splice(2, Infinity, 'version')) {
    process.chdir(folder);
    delete require.cache[cli];
    require(cli);
    await once(process, 'beforeExit');
  }
})();
