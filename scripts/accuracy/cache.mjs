// Tarballs, installed packages and slow results, kept outside the repository so that a second run is quick.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { $ } from 'zx';

export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'shiplane-accuracy');

export const hash = (...parts) => createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16);

/** A folder that `fill` fills once. It gets its name last, so that a run that was cut short leaves no half of one. */
export async function cachedFolder(path, fill) {
  const folder = resolve(CACHE, path);
  if (existsSync(folder)) return folder;
  const draft = `${folder}.draft`;
  await rm(draft, { recursive: true, force: true });
  await mkdir(draft, { recursive: true });
  await fill(draft);
  await rename(draft, folder);
  return folder;
}

export async function cachedResult(key, compute) {
  const folder = await cachedFolder(`results/${hash(key)}`, async (draft) =>
    writeFile(join(draft, 'result.json'), JSON.stringify(await compute())),
  );
  return JSON.parse(await readFile(join(folder, 'result.json'), 'utf8'));
}

export async function download(name, version) {
  const folder = await cachedFolder(`tarballs/${name}@${version}`, async (cwd) => {
    const file = await $({ cwd, quiet: true })`npm pack --prefer-offline --loglevel error ${`${name}@${version}`}`;
    await rename(join(cwd, file.stdout.trim()), join(cwd, 'package.tgz'));
  });
  return join(folder, 'package.tgz');
}

/** A project with the package, its dependencies and `others` installed. No install script is run. */
export function install(name, version, others = []) {
  return cachedFolder(`installs/${name}@${version}${others.length > 0 ? `-${hash(others)}` : ''}`, async (cwd) => {
    await writeFile(join(cwd, 'package.json'), '{}');
    const flags = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
    await $({ cwd, quiet: true })`npm install ${flags} ${`${name}@${version}`} ${others}`;
  });
}
