// What the build scripts of both editions share.
import { execSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';

/** Copies a package's source to its name under `into`, where the build may change it, and returns the copy's path. */
export function stage(source, into) {
  const { name } = JSON.parse(readFileSync(join(source, 'package.json'), 'utf8'));
  const target = join(into, name);
  rmSync(target, { recursive: true, force: true });
  cpSync(source, target, { recursive: true });
  return target;
}

/** Packs staged packages into $SHIPLANE_OUT. Their own version does not matter: each feed gets its own label. */
export function pack(folders) {
  const out = process.env.SHIPLANE_OUT ?? 'out';
  mkdirSync(out, { recursive: true });
  const specs = folders.map((folder) => `"${resolve(folder)}"`).join(' ');
  execSync(`npm pack ${specs} --pack-destination "${out}" --loglevel warn`, { stdio: 'inherit' });
}

/** Which build this is. It leaves out $SHIPLANE_PACKAGE_VERSION, which the release would go on reporting. */
export function describeBuild(project) {
  const { SHIPLANE_VERSION = '0.0.0', SHIPLANE_BUILD = '0', SHIPLANE_COMMITS } = process.env;
  const projects = SHIPLANE_COMMITS ? JSON.parse(readFileSync(SHIPLANE_COMMITS, 'utf8')) : [];
  const commit = projects.find(({ name }) => name === project)?.commit ?? null;
  return { version: SHIPLANE_VERSION, number: Number(SHIPLANE_BUILD), commit };
}
