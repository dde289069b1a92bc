// Makes a package's next patch release, which lacks one export, and proves that it does.
import { readFileSync } from 'node:fs';
import { cp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import semver from 'semver';
import { create } from 'tar';
import { cachedFolder, cachedResult, hash, install } from './cache.mjs';
import { chooseRemoval } from './choose-removal.mjs';
import { EDITS } from './edits.mjs';
import { listExports } from './list-exports.mjs';
import { removeExport } from './remove-export.mjs';

const EDITOR = readFileSync(new URL('remove-export.mjs', import.meta.url), 'utf8');

/** Gives the choice and the tarball, or nothing if the package has no named export. */
export async function makeRemoval(name, version) {
  const edit = EDITS[name] ?? {};
  const installed = await install(name, version, edit.with);
  const before = await cachedResult(['exports', installed], () => listExports(installed, name));
  const removal = chooseRemoval(name, before);
  if (!removal) return;

  // Inside the installed project, the edited copy finds the same dependencies.
  const key = hash(removal, EDITOR, edit);
  const made = await cachedFolder(join(installed, `removal-${key}`), async (project) => {
    const folder = join(project, 'node_modules', name);
    await cp(join(installed, 'node_modules', name), folder, { recursive: true });
    removeExport(folder, removal, before.require ?? before.import ?? [], edit.files);
    for (const [file, from, to] of edit.replace ?? []) await replaceIn(join(folder, file), from, to);
    await replaceIn(join(folder, 'package.json'), /("version": ?")[^"]+/, `$1${semver.inc(version, 'patch')}`);
    requireOnlyLoss(name, removal, before, await listExports(project, name));
    await rm(join(folder, 'node_modules'), { recursive: true, force: true });
    await create(
      { cwd: folder, file: join(project, 'package.tgz'), gzip: true, prefix: 'package' },
      await readdir(folder),
    );
  });
  return { ...removal, tarball: join(made, 'package.tgz') };
}

async function replaceIn(file, from, to) {
  const text = await readFile(file, 'utf8');
  if (text.replace(from, to) === text) throw new Error(`${file} does not have ${from}`);
  await writeFile(file, text.replace(from, to));
}

/** The package must still load in every way that it did, with all of its names but one. */
function requireOnlyLoss(name, { lost, fromTypes }, before, after) {
  for (const [way, names] of Object.entries(before)) {
    if (!after[way]) throw new Error(`Without ${lost}, ${name} fails under ${way}`);
    const expected = way.endsWith('Types') && !fromTypes ? names : names.filter((other) => other !== lost);
    const wrong = [...names, ...after[way]].filter((other) => expected.includes(other) !== after[way].includes(other));
    if (wrong.length > 0)
      throw new Error(`Without ${lost}, ${name} is wrong under ${way} about ${[...new Set(wrong)]}`);
  }
}
