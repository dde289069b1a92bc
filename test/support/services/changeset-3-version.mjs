// As changeset-version.cjs, for changesets 3. The first argument is the path of its program.
import { pathToFileURL } from 'node:url';

const [cli, ...folders] = process.argv.splice(2, Infinity, 'version');
for (const [index, folder] of folders.entries()) {
  process.chdir(folder);
  await import(`${pathToFileURL(cli)}?${index}`);
}
