import { constants, existsSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import { failed } from '../../errors.js';
import type { Env } from '../../invocation.js';
import { dependenciesOf, isLocal } from '../../packages/manifest.js';
import { type NpmSession, runNpm } from '../npm.js';
import { type PackageJson, writePackageJson } from '../package-json.js';
import type { SharedWork } from '../shared-work.js';
import type { Consumer } from './consumer.js';
import { keepThirdPartyPins, LOCKFILE, type Lockfile, nameAt, readLockfile, writeLockfile } from './lockfile.js';

/** A package of the build, as it came from a feed. */
export interface FetchedPackage {
  name: string;
  file: string;
  integrity: string;
  manifest: PackageJson;
}

export interface Installation {
  /** The names of all the build's packages. No registry is ever asked for one of them. */
  siblings: ReadonlySet<string>;
  fetched: FetchedPackage[];
  /** Those to install. The others come only if something depends on them. */
  wanted: readonly string[];
  /** The environment for install scripts, which has the platform's runtime. */
  scriptEnv: Env;
  /** Lets the steps that would install the same thing copy it from the first. */
  shared?: SharedWork;
}

// Spelled out, so that no .npmrc changes what is installed or hides it from the check.
const INSTALL = [
  ...['install', '--ignore-scripts', '--package-lock', '--save', '--lockfile-version=3', '--install-strategy=hoisted'],
  ...['--include=dev', '--include=optional', '--include=peer', '--install-links=false'],
];

/** Installs the build's packages with npm, and proves that they are the feed's before any install script runs. */
export async function installPackages(consumer: Consumer, installation: Installation, npm: NpmSession): Promise<void> {
  const { folder } = consumer;
  const needs = needsOf(consumer, installation);
  // Until npm is done the folder has no scripts, so that a `prepare` does not build the source.
  await writePackageJson(folder, needs);
  await keepThirdPartyPins(folder, installation.siblings);
  const install = (): Promise<void> => runNpm(npm, folder, INSTALL, 'install the packages');
  const hasOwnPackages = dependenciesOf(consumer.manifest).some(({ specifier }) => isLocal(specifier));
  if (installation.shared && !hasOwnPackages) await installOnce(installation.shared, folder, needs, npm.env, install);
  else await install();

  const lockfile = await readLockfile(folder);
  checkSiblings(lockfile, installation);
  await writeLockfile(folder, lockfile);
  const hasScripts = Object.entries(lockfile.packages).some(
    ([path, entry]) => path !== '' && (entry.hasInstallScript || existsSync(join(folder, path, 'binding.gyp'))),
  );
  if (hasScripts) await runNpm({ ...npm, env: installation.scriptEnv }, folder, ['rebuild'], 'run the install scripts');
  await writePackageJson(folder, { ...consumer.manifest, ...needs });
}

/** The dependency fields of the consumer's package.json, with every use of a sibling bound to the feed's tarball. */
function needsOf({ manifest, aliases }: Consumer, { siblings, fetched, wanted }: Installation): PackageJson {
  const byName = new Map(fetched.map((one) => [one.name, one]));
  const direct = [...wanted.map((name) => [name, name] as const), ...aliases].filter(([, name]) =>
    wanted.includes(name),
  );
  const indirect = fetched
    .flatMap((one) => dependenciesOf({ ...one.manifest, devDependencies: {} }))
    .map(({ key, name }) => [key, name] as const);
  const bind = (
    uses: (readonly [string, string])[],
    only = (_: FetchedPackage): boolean => true,
  ): Record<string, string> =>
    Object.fromEntries(
      uses.flatMap(([alias, name]) => {
        const found = byName.get(name);
        return found && only(found) ? [[alias, `file:${found.file}`]] : [];
      }),
    );
  const ownOverrides = Object.entries(manifest.overrides ?? {}).filter(
    ([key]) => !siblings.has(key.replace(/(.)@.*/, '$1')),
  );
  return {
    private: true,
    dependencies: { ...manifest.dependencies, ...bind(direct, suitsThisMachine) },
    optionalDependencies: { ...manifest.optionalDependencies, ...bind(direct, (one) => !suitsThisMachine(one)) },
    devDependencies: manifest.devDependencies,
    peerDependencies: manifest.peerDependencies,
    peerDependenciesMeta: manifest.peerDependenciesMeta,
    allowScripts: manifest.allowScripts,
    overrides: {
      ...Object.fromEntries(ownOverrides),
      ...bind([...fetched.map(({ name }) => [name, name] as const), ...indirect]),
    },
  };
}

/** npm refuses a package for another system unless it is optional. Only npm can tell which C library this is. */
function suitsThisMachine({ manifest }: FetchedPackage): boolean {
  const allows = (field: unknown, value: string): boolean => {
    const list = [field ?? []].flat().map(String);
    return !list.includes(`!${value}`) && (list.includes(value) || list.every((entry) => /^(!|any$)/.test(entry)));
  };
  return allows(manifest.os, process.platform) && allows(manifest.cpu, process.arch) && !manifest.libc;
}

async function installOnce(
  shared: SharedWork,
  folder: string,
  needs: PackageJson,
  env: Env,
  install: () => Promise<void>,
): Promise<void> {
  const copy = async (from: string, to: string): Promise<void> => {
    const options = { recursive: true, verbatimSymlinks: true, mode: constants.COPYFILE_FICLONE };
    for (const name of ['node_modules', LOCKFILE]) {
      if (existsSync(join(from, name))) await cp(join(from, name), join(to, name), options);
    }
  };
  const npmSettings = Object.entries(env).filter(([name]) => /^npm_config_/i.test(name));
  const first = await shared.once(JSON.stringify(['install', needs, npmSettings]), async (kept) => {
    await install();
    await copy(folder, kept);
    return { folder, kept };
  });
  if (first.folder !== folder) await copy(first.kept, folder);
}

/** Also makes the tarballs' paths absolute, so that the lockfile holds in a copy and for a test's own `npm ci`. */
function checkSiblings(lockfile: Lockfile, { siblings, fetched }: Installation): void {
  for (const [path, entry] of Object.entries(lockfile.packages)) {
    const name = nameAt(path, entry);
    if (!siblings.has(name) || entry.inBundle) continue;
    const expected = fetched.find((one) => one.name === name);
    if (!expected || entry.integrity !== expected.integrity) {
      const message = `npm put a ${name}@${entry.version} that is not this build's at ${path}`;
      throw failed('foreign-sibling', message, 'Remove the dependency that brings it, or set it under `overrides`.');
    }
    entry.resolved = `file:${expected.file}`;
  }
}
