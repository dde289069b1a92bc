import { constants, existsSync } from 'node:fs';
import { cp, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import { failed, hasCode } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import { readOptionalFile } from '../core/small-files.js';
import { listFirst } from '../core/text.js';
import { type Dependency, isLocalSpecifier, listDependencies, stripAlias } from '../packages/package-json.js';
import { runAndCapture } from '../process/command.js';
import { fitsThisMachine, type PackageJson, writePackageJson } from '../project/package-json.js';
import type { ConsumerProject } from './consumer.js';
import { type NpmContext, runNpm } from './npm.js';
import { exemptFromAgeLimit, readAgeLimit, withAgeHint } from './release-age.js';
import type { SharedWork } from './shared-work.js';

interface InstallOptions {
  /** The names of all the build's packages. A registry is asked for one only under a range that a package kept. */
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
const INSTALL_ARGS = [
  'install',
  '--ignore-scripts',
  '--package-lock',
  '--save',
  '--lockfile-version=3',
  '--install-strategy=hoisted',
  '--install-links=false',
  '--include=dev',
  '--include=optional',
  '--include=peer',
];

/** An installed package that has an install script. */
export interface ScriptedPackage {
  name: string;
  /** Such as `node_modules/a/node_modules/b`. */
  path: string;
}

/** An install that is whole but for its scripts. */
export interface PendingInstall {
  scripted: ScriptedPackage[];
  /** Finishes it. */
  runScripts(): Promise<void>;
}

/** Installs the build's packages with npm, and proves that they are the feed's before any install script runs. */
export async function installPackages(
  consumer: ConsumerProject,
  options: InstallOptions,
  npm: NpmContext,
): Promise<void> {
  await (await installWithoutScripts(consumer, options, npm)).runScripts();
}

export async function installWithoutScripts(
  consumer: ConsumerProject,
  options: InstallOptions,
  npm: NpmContext,
): Promise<PendingInstall> {
  const { folder } = consumer;
  const needs = buildConsumerDependencies(consumer, options);
  // Until npm is done the folder has no scripts, so that a `prepare` does not build the source.
  await writePackageJson(folder, needs);
  await keepThirdPartyLockEntries(folder, options.siblings);
  const install = (): Promise<void> => runInstall(consumer, options, npm);
  const hasOwnPackages = listDependencies(consumer.packageJson).some(({ specifier }) => isLocalSpecifier(specifier));
  const npmSettings = Object.entries(npm.env).filter(([name]) => /^npm_config_/i.test(name));
  const key = JSON.stringify(['install', needs, npmSettings, readOptionalFile(join(folder, '.npmrc'))?.toString()]);
  if (options.shared && !hasOwnPackages) await installOnce(options.shared, key, folder, install);
  else await install();

  const lockfile = await readLockfile(folder);
  verifyInstalledSiblings(lockfile, options);
  await writeLockfile(folder, lockfile);
  // The lockfile also lists the optional packages for other machines, which are not installed.
  const scripted = Object.entries(lockfile.packages)
    .filter(
      ([path, entry]) => path !== '' && existsSync(join(folder, path, entry.hasInstallScript ? '' : 'binding.gyp')),
    )
    .map(([path, entry]) => ({ name: getLockedName(path, entry), path }));
  const runScripts = async (): Promise<void> => {
    if (scripted.length > 0) {
      needs.allowScripts = await allowOwnScripts(consumer, options.fetched, npm);
      await writePackageJson(folder, needs);
      const purpose = `run the install scripts of ${listFirst([...new Set(scripted.map(({ name }) => name))], 5)}`;
      await runNpm({ ...npm, env: options.scriptEnv }, folder, ['rebuild'], purpose);
    }
    await writePackageJson(folder, { ...consumer.packageJson, ...needs });
  };
  return { scripted, runScripts };
}

/**
 * `min-release-age` and `before` do not apply to the build's tarballs. If they stop the install, it is tried again with
 * what the project has already accepted: its own earlier releases, and the versions in its lockfile.
 */
async function runInstall(
  { folder, sourceLockfile }: ConsumerProject,
  options: InstallOptions,
  npm: NpmContext,
): Promise<void> {
  // An .npmrc may forbid tarballs. Older npm knows no such flag.
  const env = { ...npm.env, npm_config_allow_file: 'all' };
  const install = (flags: string[]): Promise<void> =>
    runNpm({ ...npm, env }, folder, [...INSTALL_ARGS, ...flags], 'install the packages');
  try {
    await install([]);
  } catch (error) {
    const limit = hasCode(error, 'install-failed') && (await readAgeLimit(folder, npm));
    if (!limit) throw error;
    const own = options.fetched.flatMap((pkg) => findKeptRanges(pkg, options)).map(({ name }) => name);
    const addsLockfile = sourceLockfile && !existsSync(join(folder, LOCKFILE));
    if (own.length === 0 && !addsLockfile) throw withAgeHint(error, limit);
    npm.log.note(`npm has ${limit.setting}, so this is tried again with the versions that the project has accepted`);
    if (addsLockfile) await writeFile(join(folder, LOCKFILE), sourceLockfile);
    await keepThirdPartyLockEntries(folder, options.siblings);
    await install(exemptFromAgeLimit(own, limit)).catch((again: unknown) => {
      throw withAgeHint(again, limit);
    });
  }
}

/**
 * npm 12 runs only the install scripts that `allowScripts` lists, and knows a tarball by its path and never by its name.
 * The build's packages are what is being tested, so theirs run unless denied. Others' stay the project's decision.
 */
async function allowOwnScripts(
  { folder, packageJson }: ConsumerProject,
  fetched: FetchedPackage[],
  npm: NpmContext,
): Promise<Record<string, unknown>> {
  const policy = { ...packageJson.allowScripts };
  if (Object.keys(policy).length === 0) {
    // Any entry in package.json hides this setting.
    const { text } = await runAndCapture(['npm', 'config', 'get', 'allow-scripts', '--loglevel=error'], folder, npm);
    for (const name of text.split(',')) if (!/^(undefined)?$/.test(name.trim())) policy[name.trim()] = true;
  }
  return { ...policy, ...Object.fromEntries(fetched.map(({ name, file }) => [`file:${file}`, policy[name] ?? true])) };
}

async function installOnce(
  shared: SharedWork,
  key: string,
  folder: string,
  install: () => Promise<void>,
): Promise<void> {
  const first = await shared.once(key, async (kept) => {
    await install();
    await copyInstall(folder, kept);
    return { folder, kept };
  });
  if (first.folder !== folder) await copyInstall(first.kept, folder);
}

export async function copyInstall(from: string, to: string): Promise<void> {
  const options = { recursive: true, verbatimSymlinks: true, mode: constants.COPYFILE_FICLONE };
  for (const name of ['node_modules', LOCKFILE]) {
    if (existsSync(join(from, name))) await cp(join(from, name), join(to, name), options);
  }
}

/** Also makes the tarballs' paths absolute, so that the lockfile holds in a copy and for a test's own `npm ci`. */
function verifyInstalledSiblings(lockfile: Lockfile, options: InstallOptions): void {
  const { siblings, fetched } = options;
  const kept = fetched.flatMap((pkg) => findKeptRanges(pkg, options));
  for (const [path, entry] of Object.entries(lockfile.packages)) {
    const name = getLockedName(path, entry);
    if (!siblings.has(name) || entry.inBundle) continue;
    const expected = fetched.find((pkg) => pkg.name === name);
    const isEarlier = kept.some((range) => range.name === name && path.endsWith(`node_modules/${range.key}`));
    if (isEarlier && entry.version !== expected?.packageJson.version) continue;
    if (!expected || entry.integrity !== expected.integrity) {
      const message = `npm put a ${name}@${entry.version} that is not this build's at ${path}`;
      throw failed('foreign-sibling', message, 'Remove the dependency that brings it, or set it under `overrides`.');
    }
    entry.resolved = `file:${expected.file}`;
  }
}

/** A package of the build, as it came from a feed. */
export interface FetchedPackage {
  name: string;
  file: string;
  integrity: string;
  packageJson: PackageJson;
}

/** A package's dependencies on earlier releases of its siblings: those that relabelling did not pin. */
function findKeptRanges({ packageJson }: FetchedPackage, { siblings, fetched }: InstallOptions): Dependency[] {
  const versionOf = (name: string): string | undefined => fetched.find((pkg) => pkg.name === name)?.packageJson.version;
  return listDependencies({ ...packageJson, devDependencies: {} }).filter(
    ({ name, specifier }) => siblings.has(name) && stripAlias(specifier) !== versionOf(name),
  );
}

/** The dependency fields of the consumer's package.json, with every use of this build's siblings bound to the feed's tarball. */
function buildConsumerDependencies({ packageJson, aliases }: ConsumerProject, options: InstallOptions): PackageJson {
  const { siblings, fetched, wanted } = options;
  // Each is the name under which something depends on a package of the build, and that package.
  const use = (key: string, name: string): [string, FetchedPackage][] =>
    fetched.filter((pkg) => pkg.name === name).map((used) => [key, used]);
  const byOwnName = fetched.flatMap(({ name }) => use(name, name));
  const keptAliases = fetched.flatMap((pkg) => findKeptRanges(pkg, options)).filter(({ key, name }) => key !== name);
  const byConsumer = [...aliases]
    .filter(([alias]) => !keptAliases.some(({ key }) => key === alias))
    .flatMap(([key, name]) => use(key, name));
  const bySiblings = fetched
    .flatMap((pkg) => listDependencies({ ...pkg.packageJson, devDependencies: {} }))
    .filter(({ key, specifier }) => !keptAliases.some((kept) => kept.key === key && kept.specifier === specifier))
    .flatMap(({ key, name }) => use(key, name));
  const direct = [...byOwnName, ...byConsumer].filter(([, used]) => wanted.includes(used.name));
  // npm refuses a package for another system unless it is optional.
  const listDirect = (fits: boolean): [string, string][] =>
    direct.flatMap(([key, used]) => (fitsThisMachine(used.packageJson) === fits ? [[key, `file:${used.file}`]] : []));
  // Below a package that kept a range, that range wins. A peer is shared with the consumer, so it is the build's.
  const overrides = [...byOwnName, ...bySiblings].map(([key, used]) => {
    const kept = findKeptRanges(used, options).filter(({ field }) => field !== 'peerDependencies');
    const below = Object.fromEntries(kept.map((range) => [range.key, range.specifier]));
    return [key, kept.length > 0 ? { '.': `file:${used.file}`, ...below } : `file:${used.file}`];
  });
  const ownOverrides = Object.entries(packageJson.overrides ?? {}).filter(
    ([key]) => !siblings.has(key.replace(/(.)@.*/, '$1')),
  );
  return {
    private: true,
    dependencies: { ...packageJson.dependencies, ...Object.fromEntries(listDirect(true)) },
    optionalDependencies: { ...packageJson.optionalDependencies, ...Object.fromEntries(listDirect(false)) },
    devDependencies: packageJson.devDependencies,
    peerDependencies: packageJson.peerDependencies,
    peerDependenciesMeta: packageJson.peerDependenciesMeta,
    allowScripts: packageJson.allowScripts,
    overrides: Object.fromEntries([...ownOverrides, ...overrides]),
  };
}

const lockfileSchema = z.looseObject({
  packages: z.record(
    z.string(),
    z.looseObject({
      name: z.string().optional(),
      version: z.string().optional(),
      resolved: z.string().optional(),
      integrity: z.string().optional(),
      link: z.boolean().optional(),
      inBundle: z.boolean().optional(),
      hasInstallScript: z.boolean().optional(),
    }),
  ),
});

type Lockfile = z.infer<typeof lockfileSchema>;

const LOCKFILE = 'package-lock.json';

async function readLockfile(folder: string): Promise<Lockfile> {
  return lockfileSchema.parse(JSON.parse(await readFile(join(folder, LOCKFILE), 'utf8')));
}

async function writeLockfile(folder: string, lockfile: Lockfile): Promise<void> {
  await writeFile(join(folder, LOCKFILE), JSON.stringify(lockfile, null, 2));
}

/** The real name of the package at a path such as `node_modules/a/node_modules/@b/c`. */
function getLockedName(path: string, entry: { name?: string }): string {
  return entry.name ?? path.split('node_modules/').at(-1) ?? path;
}

/** Cuts a folder's lockfile down to the versions of other people's packages. One that cannot be read is removed. */
async function keepThirdPartyLockEntries(folder: string, siblings: ReadonlySet<string>): Promise<void> {
  await rm(join(folder, 'npm-shrinkwrap.json'), { force: true });
  const lockfile = await readLockfile(folder).catch(() => undefined);
  if (!lockfile) return rm(join(folder, LOCKFILE), { force: true });
  const entries = Object.entries(lockfile.packages);
  const ours = entries.filter(
    ([path, entry]) => entry.link || entry.resolved?.startsWith('file:') || siblings.has(getLockedName(path, entry)),
  );
  const kept = entries.filter(
    ([path]) => path.startsWith('node_modules/') && !ours.some(([own]) => `${path}/`.startsWith(`${own}/`)),
  );
  await writeLockfile(folder, { lockfileVersion: 3, packages: { '': {}, ...Object.fromEntries(kept) } });
}
