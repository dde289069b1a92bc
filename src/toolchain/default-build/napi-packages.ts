import { existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, readFile, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { failed } from '../../core/errors.js';
import { asObject } from '../../packages/json-text.js';
import { toList } from '../../packages/platforms.js';
import { type PackageJson, readPackageJson, type SourcePackage, writePackageJson } from '../../project/package-json.js';
import { isNapiCommand, NAPI_PUBLISH, type NapiConfig, type NapiTarget } from '../napi.js';
import { hasEntryPoints, type SelectedPackage } from './select-packages.js';

// What `napi create-npm-dirs`, `napi artifacts` and `napi prepublish` do to the packages. The last would also publish.

const INHERITED_FIELDS = [
  'description',
  'keywords',
  'author',
  'authors',
  'homepage',
  'license',
  'engines',
  'repository',
  'bugs',
];
const LIBC: Record<string, string[]> = { gnu: ['glibc'], musl: ['musl'] };

export interface NapiAssembly {
  /** `$SHIPLANE_TARGETS`. */
  targets: string;
  /** The names of the packages that the targets have packed themselves. */
  prebuilt: readonly string[];
  /** All that is to be packed. A workspace may have the platform packages as members. */
  selected: readonly SelectedPackage[];
  /** A folder outside the source, so that the wrapper packs none of the new files. */
  scratch: string;
}

/** `napi build` also writes the loader and the types, so it has to run where those are not committed. */
export function canSkipBuild(own: SourcePackage): boolean {
  const { types, typings, files } = own.packageJson;
  const declarations = [types, typings, ...toList(files)].filter((path) => /^[^*!]+\.d\.[cm]?ts$/.test(String(path)));
  const hasTypes = declarations.every((path) => existsSync(join(own.folder, String(path))));
  return isNapiCommand(own.packageJson.scripts?.build, 'build') && hasEntryPoints(own) && hasTypes;
}

/** Puts each target's binary in its package, makes `wrapper` depend on those, and gives the ones that are new. */
export async function assembleNapiPackages(
  wrapper: SelectedPackage,
  config: NapiConfig,
  assembly: NapiAssembly,
): Promise<SelectedPackage[]> {
  const { glob } = await import('glob');
  const built = (await glob('**', { cwd: assembly.targets, nodir: true, absolute: true })).sort();
  const findBuilt = (name: string): string[] => built.filter((file) => basename(file) === name);
  const wanted = config.targets.filter(({ name }) => !assembly.prebuilt.includes(name));
  const binaries = await readBinaries(wanted, (target) => getBinaryName(config, target), findBuilt);

  const bundleFolder = findBundleFolder(wrapper, config);
  if (bundleFolder) {
    await mkdir(bundleFolder, { recursive: true });
    for (const [target, bytes] of binaries) await writeFile(join(bundleFolder, getBinaryName(config, target)), bytes);
    return [];
  }

  const added: SelectedPackage[] = [];
  for (const [target, bytes] of binaries) {
    const member = assembly.selected.find(({ packageJson }) => packageJson.name === target.name);
    const own = member ?? (await createPlatformPackage(wrapper.owner, config, target, assembly.scratch));
    await writeFile(join(own.folder, getBinaryName(config, target)), bytes);
    if (target.os === 'wasi') await addWasiLoaders(own, (name) => findBuilt(name)[0] ?? join(wrapper.folder, name));
    if (!member) added.push({ ...own, owner: own });
  }
  const packageJson = (await readPackageJson(wrapper.folder)) ?? {};
  const platformPackages = Object.fromEntries(config.targets.map(({ name }) => [name, packageJson.version ?? '*']));
  await writePackageJson(wrapper.folder, {
    ...parseUnchanged(await readFile(join(wrapper.folder, 'package.json'))),
    optionalDependencies: { ...packageJson.optionalDependencies, ...platformPackages },
  });
  return added;
}

/** `readPackageJson` puts the fields that it knows first, and this file is published. */
function parseUnchanged(bytes: Buffer): PackageJson {
  return JSON.parse(new TextDecoder().decode(bytes));
}

function getBinaryName({ binaryName }: NapiConfig, { suffix, os }: NapiTarget): string {
  return `${basename(binaryName)}.${suffix}.${os === 'wasi' ? 'wasm' : 'node'}`;
}

async function readBinaries(
  targets: NapiTarget[],
  nameOf: (target: NapiTarget) => string,
  findBuilt: (name: string) => string[],
): Promise<Map<NapiTarget, Buffer>> {
  const binaries = new Map<NapiTarget, Buffer>();
  const missing: string[] = [];
  for (const target of targets) {
    const [first, ...others] = await Promise.all(findBuilt(nameOf(target)).map((file) => readFile(file)));
    if (first && others.some((other) => !other.equals(first)))
      throw failed(
        'build-failed',
        `the targets left several ${nameOf(target)} that differ`,
        'Build it in one of them.',
      );
    if (first) binaries.set(target, first);
    else missing.push(`${nameOf(target)} for ${target.name}`);
  }
  if (missing.length === 0) return binaries;
  const hint = 'Add a target that builds it, or take its triple out of `napi` in package.json.';
  throw failed('build-failed', `no target left ${missing.join(', ')}`, hint);
}

/** Where the binaries go in a package that carries them all itself, and has no platform packages. */
function findBundleFolder(
  { folder, packageJson }: SourcePackage,
  { targets, npmFolder }: NapiConfig,
): string | undefined {
  const hasPlatformPackages =
    Object.values(packageJson.scripts ?? {}).some((script) => NAPI_PUBLISH.test(String(script))) ||
    targets.some(({ name, suffix }) => packageJson.optionalDependencies?.[name] || existsSync(join(npmFolder, suffix)));
  const pattern = toList(packageJson.files).find((glob) => /^[^!].*\.node$/.test(glob) && !glob.includes('..'));
  return pattern && !hasPlatformPackages ? join(folder, dirname(pattern).replace(/\*.*/, '')) : undefined;
}

/** A copy of the folder that the source has for it, or else a new one. */
async function createPlatformPackage(
  { packageJson: wrapper }: SourcePackage,
  config: NapiConfig,
  target: NapiTarget,
  scratch: string,
): Promise<SourcePackage> {
  const { name, suffix, triple, os, cpu, abi = '' } = target;
  const folder = await mkdtemp(join(scratch, 'napi-'));
  const committed = await readPackageJson(join(config.npmFolder, suffix));
  if (committed) {
    if (committed.name !== name) {
      const message = `the folder ${suffix} holds ${committed.name}, where the settings of napi-rs give ${name}`;
      throw failed('build-failed', message, 'Correct its package.json, and commit.');
    }
    await cp(join(config.npmFolder, suffix), folder, { recursive: true, dereference: true });
    return { folder, packageJson: { ...committed, version: wrapper.version } };
  }
  if (os === 'wasi') {
    const hint = `Run \`napi create-npm-dirs\` and commit npm/${suffix}, or let its target leave a .tgz.`;
    throw failed('build-failed', `only napi-rs knows the dependencies of ${name}`, hint);
  }
  const main = getBinaryName(config, target);
  const { registry, access } = asObject(wrapper.publishConfig);
  const packageJson = {
    name,
    version: wrapper.version,
    os: [os],
    cpu: cpu === 'universal' ? undefined : [cpu],
    libc: os === 'linux' ? LIBC[abi] : undefined,
    main,
    files: [main],
    ...Object.fromEntries(INHERITED_FIELDS.map((field) => [field, wrapper[field]])),
    publishConfig: registry || access ? { registry, access } : undefined,
  };
  await writePackageJson(folder, packageJson);
  await writeFile(join(folder, 'README.md'), `# ${name}\n\nThe binary of \`${wrapper.name}\` for ${triple}.\n`);
  return { folder, packageJson };
}

async function addWasiLoaders({ folder, packageJson }: SourcePackage, find: (name: string) => string): Promise<void> {
  for (const name of toList(packageJson.files).filter((glob) => /^[\w.-]+\.[cm]?[jt]s$/.test(glob))) {
    if (!existsSync(find(name))) {
      if (existsSync(join(folder, name))) continue;
      throw failed('build-failed', `no target left ${name} for ${packageJson.name}`, 'Copy it to $SHIPLANE_OUT.');
    }
    // Bundlers find a dependency's worker only by the package's name.
    const text = (await readFile(find(name), 'utf8')).replace(
      /(?<=new URL\(')\.(?=\/wasi-worker-browser\.mjs')/,
      () => `${packageJson.name}`,
    );
    await writeFile(join(folder, name), text);
  }
}
