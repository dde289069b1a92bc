// Real source for the scrape benchmark: the text files of installed npm packages, dealt into git repositories.
import { cp, mkdir, readdir, stat } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { $ } from 'zx';

const MODULES = fileURLToPath(new URL('../../node_modules/', import.meta.url));
const FILES = 5000;
const BYTES = 50e6;
const AUTHOR = ['-c', 'user.name=Bench', '-c', 'user.email=bench@example.com', '-c', 'commit.gpgsign=false'];

const bytesOf = (files) => files.reduce((sum, { size }) => sum + size, 0);

async function installedPackages() {
  const packages = [];
  for (const name of (await readdir(MODULES)).filter((entry) => !entry.startsWith('.')).sort()) {
    const entries = await readdir(join(MODULES, name), { recursive: true, withFileTypes: true });
    const paths = entries
      .filter((entry) => entry.isFile() && /\.([cm]?[jt]s|json|md|map|css|html)$/.test(entry.name))
      .map((entry) => join(entry.parentPath, entry.name));
    const files = await Promise.all(paths.map(async (path) => ({ path, size: (await stat(path)).size })));
    if (files.length > 0) packages.push(files);
  }
  return packages;
}

/** Whole packages, taken by turns from those with large and with small files, so that both totals are met together. */
function choose(packages) {
  const chosen = [];
  for (let files = 0, bytes = 0; ; ) {
    const fitting = packages.filter(
      (one) => !chosen.includes(one) && files + one.length <= FILES && bytes + bytesOf(one) <= BYTES,
    );
    const wanted = (BYTES - bytes) / (FILES - files);
    const next =
      fitting.find((one) => bytesOf(one) / one.length > wanted === bytes / BYTES < files / FILES) ?? fitting[0];
    if (!next) return chosen;
    chosen.push(next);
    files += next.length;
    bytes += bytesOf(next);
  }
}

export async function commitAll(folder, message) {
  await $`git -C ${folder} add -A -f && git -C ${folder} ${AUTHOR} commit -q -m ${message}`;
}

/** Makes `r0` to `r9` in `folder`, packed as on a server. `r0` is small, and the others share the rest. */
export async function makeRepositories(folder) {
  const packages = choose(await installedPackages()).sort((a, b) => bytesOf(b) - bytesOf(a));
  const [small, ...large] = Array.from({ length: 10 }, () => []);
  for (const files of packages.splice(-10)) small.push(...files);
  for (const files of packages) large.toSorted((a, b) => bytesOf(a) - bytesOf(b))[0].push(...files);

  for (const [index, files] of [small, ...large].entries()) {
    const repository = join(folder, `r${index}`);
    for (const { path } of files) {
      const copy = join(repository, relative(MODULES, path));
      await mkdir(dirname(copy), { recursive: true });
      await cp(path, copy);
    }
    await $`git init -q -b main ${repository}`;
    await commitAll(repository, 'First');
    await $`git -C ${repository} repack -q -a -d`;
  }
  const all = [small, ...large].flat();
  return { files: all.length, bytes: bytesOf(all) };
}
