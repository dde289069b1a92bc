import { createReadStream, existsSync } from 'node:fs';
import { copyFile, mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { basename, extname, join, relative, sep } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import * as z from 'zod';
import { findNamed } from '../../config/config.js';
import { ignoreMissing } from '../../core/errors.js';
import { installedPath, isInside } from '../../core/folders.js';
import type { Env } from '../../core/invocation.js';
import { mapParallel } from '../../core/parallel.js';
import { decodeText, oneLine, plural } from '../../core/text.js';
import type { StepContext } from '../../engine/context.js';
import { buildStepEnvironment, getStepVariables } from '../../engine/environment.js';
import { downloadRelease, requirePublishedRelease } from '../../engine/feed-packages.js';
import { isInstallSetting } from '../../engine/unpack-folder.js';
import type { StepResult } from '../../ledger/facts.js';
import {
  getExportedSubpaths,
  hasExportedFile,
  hasInstallScript,
  matchWildcard,
  NON_CONTENT_FILES,
  needsMain,
  type PackageFiles,
  resolveExport,
  resolveMain,
  toExportedPath,
  toFilePath,
} from '../../packages/entry-points.js';
import { asObject, type JsonObject } from '../../packages/json-text.js';
import { resolveBins } from '../../packages/metadata.js';
import { listDependencies } from '../../packages/package-json.js';
import { allows, listNamedIn, listPlatformPackages } from '../../packages/platforms.js';
import { readPackage } from '../../packages/read.js';
import { describeCommandResult, runCommand } from '../../process/command.js';
import type { StepVariables } from '../../process/environment.js';
import { readPackageJson } from '../../project/package-json.js';
import { unpackSource } from '../../source/archive/unpack.js';
import { findAllowScripts } from '../../toolchain/consumer.js';
import { type FetchedPackage, installPackages } from '../../toolchain/install-packages.js';
import { addRuntimeToPath, describeRuntime, ensureRuntime, type Runtime } from '../../toolchain/runtimes.js';
import { SharedWork } from '../../toolchain/shared-work.js';

const LOADER = 'load-entry.mjs';
const LOAD_TIMEOUT_MS = 30_000;
const MAX_PER_WILDCARD = 25;
const MAX_WARNINGS = 5;
const SCRIPT = /\.[cm]?js$|(^|\/)[^./]+$/;
const NOT_AN_ENTRY = /(^|\/)(node_modules|bin|scripts|tests?|__\w+__|examples?)\/|\.(test|spec|stories|config)\./;
const MISSING_HINT =
  'Check "files" and "dependencies" in its package.json. A package that users bring themselves is an optional peer';
const ADDON_HINT = 'Check how it was compiled, and that each library that it needs is packed or is on this machine';
const RUNTIME_ARGUMENTS: Record<string, string[]> = { node: [], bun: ['--no-install'], deno: ['run', '--allow-all'] };

interface EntryPoint {
  /** `bin` finds a command's imports. `launch` runs a wrapper's command until it starts its platform's program. */
  method: 'import' | 'require' | 'bin' | 'launch';
  /** What a user writes to load it, or the name of the command. */
  specifier: string;
  /** Its path in the package. */
  file: string;
  /** Only a `./*` beside the main entry point exports it. That also takes in files that nobody is meant to load. */
  isIncidental?: boolean;
}

interface LoadProblem {
  fails: boolean;
  message: string;
  hint?: string;
}

/** An otherwise empty project in which one package is installed. */
interface SmokeProject {
  folder: string;
  name: string;
  packageJson: JsonObject;
  /** The package's own folder. */
  root: string;
  files: PackageFiles;
  /** The package's platform packages for this machine. npm calls them optional, but it cannot work without one. */
  parts: string[];
  runtime: Runtime;
  env: Env;
}

const loaderResult = z.object({
  error: z.object({ code: z.string(), path: z.string(), message: z.string() }).optional(),
  finished: z.boolean().optional(),
  /** Each addon that was opened, in order. */
  addons: z.array(z.object({ file: z.string(), problem: z.string().optional() })),
  /** The last file of a platform package that a command looked for in vain, and one that it failed to start. */
  missing: z.string().optional(),
  unstartable: z.string().optional(),
});

/** `unit.package: smoke`. Each package is installed alone, so that no sibling makes up for an undeclared dependency. */
export async function runSmokeTest(context: StepContext, timeout: number): Promise<StepResult> {
  const { pipeline, state, step, folder, log, progress, shared = new SharedWork(folder) } = context;
  const { config, signal } = pipeline;
  const platform = findNamed(config.platforms, 'platform', step.platform ?? '');
  const session = { env: pipeline.env, pipelineFolder: config.folder, log, signal, timeout };
  const runtime = await ensureRuntime(platform.runtime, session, progress);
  const values = { ...getStepVariables(context, step.edition, 'internal'), runtime: runtime.path };
  const { hostEnv, npmrc, allowScripts } = await readInstallSettings(context, values, platform.env);
  const env = addRuntimeToPath(hostEnv, runtime, join(folder, 'bin'));
  const release = requirePublishedRelease(state, 'internal');
  const fetched = await shared.once(`fetch ${release.feed} ${release.version}`, (into) =>
    downloadRelease(pipeline, release, into),
  );
  const siblings = new Set(state.packages.map(({ name }) => name));

  const problems: LoadProblem[] = [];
  for (const name of values.packages ?? []) {
    const pkg = fetched.find((candidate) => candidate.name === name);
    if (!pkg) {
      const message = `The feed internal does not have ${name}. Add the edition to feeds.internal.editions`;
      return { outcome: 'failed', fault: 'rig', message };
    }
    progress(`installing ${name}@${pkg.packageJson.version}`);
    const app = join(folder, 'app');
    await rm(app, { recursive: true, force: true, maxRetries: 3 });
    await mkdir(app);
    if (npmrc) await writeFile(join(app, '.npmrc'), npmrc);
    await installPackages(
      { folder: app, packageJson: { allowScripts }, aliases: new Map() },
      { siblings, fetched, wanted: [name], scriptEnv: env, shared },
      { ...session, env: hostEnv },
    );
    const parts = listPartsForThisMachine(pkg, fetched);
    problems.push(...(await loadPackage(context, pkg, { folder: app, parts, runtime, env })));
    problems.push(...(await findEmptyParts(context, pkg, fetched)));
  }

  const [failure, ...others] = problems.filter(({ fails }) => fails);
  const warnings = problems.filter(({ fails }) => !fails).map(({ message }) => message);
  // A single extra warning takes no more room than a line that counts it.
  if (warnings.length > MAX_WARNINGS + 1)
    warnings.splice(MAX_WARNINGS, warnings.length, `${warnings.length - MAX_WARNINGS} more are in the log`);
  for (const warning of warnings) pipeline.emit({ type: 'warning', message: `${step.id}: ${warning}` });
  const ran = describeRuntime(runtime);
  if (!failure) return { outcome: 'passed', runtime: ran };
  const more = others.length > 0 ? ` (and ${others.length} more)` : '';
  const message = `${failure.message}${more}. ${failure.hint ?? MISSING_HINT}`;
  return { outcome: 'failed', fault: 'product', message, runtime: ran };
}

/** A part's name counts too, since a wrong `os`, `cpu` or `libc` is what makes npm leave it out. */
function listPartsForThisMachine(wrapper: FetchedPackage, all: FetchedPackage[]): string[] {
  const fits = ({ name, packageJson }: FetchedPackage, field: 'os' | 'cpu', value: string): boolean =>
    allows(packageJson[field], value) || listNamedIn(name, field).includes(value);
  const parts = listPlatformPackages(wrapper, all).filter(
    (part) => fits(part, 'os', process.platform) && fits(part, 'cpu', process.arch),
  );
  // An alias is installed under its key.
  return listDependencies(wrapper.packageJson).flatMap(({ field, key, name }) =>
    field === 'optionalDependencies' && parts.some((part) => part.name === name) ? key : [],
  );
}

/** No test may run on a platform package's own machine, but one that holds nothing cannot serve a command there. */
async function findEmptyParts(
  { pipeline: { signal } }: StepContext,
  wrapper: FetchedPackage,
  all: FetchedPackage[],
): Promise<LoadProblem[]> {
  const problems: LoadProblem[] = [];
  for (const { name, file, packageJson } of wrapper.packageJson.bin ? listPlatformPackages(wrapper, all) : []) {
    const { entries } = await readPackage(file, { origin: name, signal });
    const content = entries.filter(
      ({ type, path, binary, mode }) =>
        type === 'file' && (!NON_CONTENT_FILES.test(path) || binary || (mode & 0o111 && !extname(path))),
    );
    if (content.length === 0 && !packageJson.dependencies && !hasInstallScript(packageJson, new Set()))
      problems.push({ fails: true, message: `${name} holds no program for the command of ${wrapper.name}` });
  }
  return problems;
}

/** Of the source's .npmrc this keeps only which dependencies may come from where: no user has its `legacy-peer-deps` and such. */
async function readInstallSettings(
  { pipeline, state, step, folder }: StepContext,
  values: StepVariables,
  written: Record<string, string>,
): Promise<{ hostEnv: Env; npmrc?: string; allowScripts?: Record<string, unknown> }> {
  const source = join(folder, 'source');
  await mkdir(source);
  const { groups } = findNamed(state.plan.editions, 'edition', step.edition ?? '');
  const cwd = pipeline.config.editions.find(({ name }) => name === step.edition)?.cwd ?? '.';
  const options = { cache: pipeline, only: (path: string) => isInstallSetting(path, cwd) };
  if (state.source) await unpackSource(pipeline.store, state.source, groups, source, options);
  const hostEnv = await buildStepEnvironment(pipeline, values, written, source);
  const read = (place: string): Promise<Buffer | undefined> =>
    readFile(join(source, place, '.npmrc')).catch(ignoreMissing);
  const bytes = (await read(cwd)) ?? (await read('.'));
  const allowScripts = await findAllowScripts(source, join(source, cwd));
  await rm(source, { recursive: true, force: true, maxRetries: 3 });
  const lines =
    bytes &&
    decodeText(bytes, '.npmrc', 'latin1').match(/^[ \t]*((@\S+:)?registry\b|allow-(scripts|git|remote)\b|\/\/).*/gm);
  return { hostEnv, npmrc: lines?.join('\n'), allowScripts };
}

async function loadPackage(
  context: StepContext,
  { name, file, packageJson }: FetchedPackage,
  place: Pick<SmokeProject, 'folder' | 'parts' | 'runtime' | 'env'>,
): Promise<LoadProblem[]> {
  const { pipeline, log, progress } = context;
  const root = join(place.folder, 'node_modules', name);
  // Install scripts may have added files, so the tarball's list is not enough.
  const installed = await readdir(root, { recursive: true, withFileTypes: true }).catch(ignoreMissing);
  if (!installed) {
    log.note(`${name} is not for this machine, so npm left it out`);
    return [];
  }
  const paths = installed
    .filter((entry) => !entry.isDirectory())
    .map((entry) => relative(root, join(entry.parentPath, entry.name)));
  const project = {
    ...place,
    name,
    packageJson,
    root,
    files: new Set(paths.map((path) => path.replaceAll(sep, '/')).sort()),
  };
  const contents = await readPackage(file, { origin: name, signal: pipeline.signal });
  const bins = Object.entries(resolveBins(contents)).map(
    ([specifier, file]): EntryPoint => ({ method: 'bin', specifier, file }),
  );
  const modules = listModules(name, contents.packageJson, project.files, place.runtime.name);
  // Loading a module that is also a command would run that command.
  const entries = [...modules.filter((entry) => !bins.some((bin) => bin.file === entry.file)), ...bins];
  if (place.parts.length > 0) entries.push(...bins.map((bin): EntryPoint => ({ ...bin, method: 'launch' })));

  progress(`loading ${plural(entries.length, 'entry point')} of ${name}`);
  await copyFile(installedPath('pipeline', LOADER), join(place.folder, LOADER));
  const load = async (entry: EntryPoint, index: number): Promise<LoadProblem[]> => {
    const problem = await loadEntry(context, project, entry, join(place.folder, `result-${index}.json`));
    const commands = { bin: `the command ${entry.specifier} of ${name}`, launch: `${entry.specifier} --version` };
    const what = isCommand(entry.method) ? commands[entry.method] : `${entry.method}('${entry.specifier}')`;
    const said = problem?.message.replaceAll(`${place.folder}${sep}node_modules${sep}`, '').replaceAll('file://', '');
    const message = pipeline.secrets.mask(`${what}: ${said ?? 'ok'}`);
    log.note(message);
    return problem
      ? [{ ...problem, fails: problem.fails && !entry.isIncidental, message: oneLine(message).slice(0, 400) }]
      : [];
  };
  return (await mapParallel(entries, availableParallelism(), load)).flat();
}

function isCommand(method: EntryPoint['method']): method is 'bin' | 'launch' {
  return method === 'bin' || method === 'launch';
}

/** All that a user can import or require. A file that serves both is loaded once. */
function listModules(name: string, packageJson: JsonObject, files: PackageFiles, runtime: string): EntryPoint[] {
  const subpaths = getExportedSubpaths(packageJson);
  if (!subpaths) {
    const file =
      resolveMain(packageJson.main, files) ?? (needsMain(packageJson, files) && toFilePath(String(packageJson.main)));
    return file ? [{ method: /\.[cm]?js$/.test(file) ? 'import' : 'require', specifier: name, file }] : [];
  }
  const keys = Object.keys(subpaths).filter((key) => !key.endsWith('/'));
  // A pattern that fits no file is harmless beside a main entry point, and otherwise means that the code is missing.
  const expands = (key: string, target: string): boolean =>
    key.includes('*') && ('.' in subpaths || hasExportedFile(target, files));
  const entries = (['import', 'require'] as const).flatMap((method) =>
    keys.flatMap((key): EntryPoint[] => {
      const target = resolveExport(subpaths[key], [runtime, 'node', 'node-addons', method]);
      if (!target) return [];
      const file = toExportedPath(target);
      const found = expands(key, target) ? expandWildcard(key, file, keys, files) : [{ subpath: key, file }];
      const isIncidental = key.startsWith('./*') && '.' in subpaths;
      return found.map(({ subpath, file }) => ({ method, specifier: name + subpath.slice(1), file, isIncidental }));
    }),
  );
  const unique = new Map(entries.toReversed().map((entry) => [`${entry.specifier}\0${entry.file}`, entry]));
  return entries.filter((entry) => unique.get(`${entry.specifier}\0${entry.file}`) === entry);
}

/** An even sample of the scripts that a pattern exports, but for those that a more specific key decides. */
function expandWildcard(
  key: string,
  target: string,
  keys: string[],
  files: PackageFiles,
): { subpath: string; file: string }[] {
  // `"./*": "./*"` opens a folder to deep imports, and does not say that each file in it can be loaded alone.
  if (target.endsWith('*')) return [];
  const specific = keys.filter((other) => (other.indexOf('*') - key.indexOf('*') || other.length - key.length) > 0);
  const all = [...files].flatMap((file) => {
    const match = matchWildcard(target, file);
    if (!match || !SCRIPT.test(file) || NOT_AN_ENTRY.test(file)) return [];
    const subpath = key.replace('*', () => match);
    return keys.includes(subpath) || specific.some((other) => matchWildcard(other, subpath)) ? [] : [{ subpath, file }];
  });
  return all.filter((_, index) => index % Math.ceil(all.length / MAX_PER_WILDCARD) === 0);
}

/** Loads one entry point in a process of its own, since it may exit or hang. */
async function loadEntry(
  { pipeline, log }: StepContext,
  project: SmokeProject,
  { method, specifier, file }: EntryPoint,
  resultFile: string,
): Promise<LoadProblem | undefined> {
  const { folder, root, parts, runtime } = project;
  if (!project.files.has(file)) return { fails: true, message: `${file} is not in the package` };
  const path = join(root, file);
  if (!(isCommand(method) ? await isNodeProgram(path) : SCRIPT.test(file))) return undefined;
  // Only Node can link a command without running it, and a browser cannot run the loader.
  const flags = isCommand(method) && runtime.name !== 'node' ? undefined : RUNTIME_ARGUMENTS[runtime.name];
  const program = flags ? [runtime.path, ...flags] : [process.execPath];
  const run = [
    ...program,
    LOADER,
    method,
    isCommand(method) ? path : specifier,
    resultFile,
    ...parts.filter((name) => isInstalled(project, name)),
  ];
  const env = { ...project.env, NODE_PATH: '' };
  const ended = await runCommand({ run, cwd: folder, env, log, timeout: LOAD_TIMEOUT_MS }, pipeline.signal);
  const written = await readFile(resultFile, 'utf8').catch(ignoreMissing);
  const { error, finished, addons, missing, unstartable } = loaderResult.parse(JSON.parse(written || '{"addons":[]}'));
  if (unstartable) return { fails: true, message: `${unstartable} is missing, or is not executable` };
  const works = !error && (finished || (method === 'launch' && ended.outcome === 'succeeded'));
  const addon = addons.findLast(({ file }) => isOwnAddonForThisMachine(project, file));
  if (addon?.problem)
    return { fails: !works, message: `cannot load ${basename(addon.file)}: ${addon.problem}`, hint: ADDON_HINT };
  if (works) return undefined;
  const message =
    error?.message.replace(/\nRequire stack:\n- (.*)[\s\S]*/, ' required from $1') ??
    `it ${describeCommandResult(ended)}${method === 'launch' ? '' : ' while it was loading'}`;
  // Most wrappers catch a failed `require` and throw an error of their own, so the error itself tells nothing.
  if (lacksPlatformPackage(project))
    return { fails: true, message: `npm left out ${parts.join(', ')} for its os, cpu or libc: ${message}` };
  if (missing && !addon) return { fails: true, message: `it did not find ${missing}` };
  if (!error) return { fails: false, message };
  const fails = error.code === 'ENOENT' ? isInside(root, error.path) : await isMissingModule(error, project);
  return { fails, message };
}

/** Some packages try each addon that they have. One for Electron is not meant for this runtime. */
function isOwnAddonForThisMachine({ name, parts, packageJson }: SmokeProject, file: string): boolean {
  const path = file.replaceAll('\\', '/').split('/node_modules/').at(-1) ?? '';
  const owner = [name, ...parts].find((part) => path.startsWith(`${part}/`));
  const inside = path.slice(owner?.length);
  const isForElectron = /electron/.test(JSON.stringify([path, packageJson.engines, packageJson.peerDependencies]));
  const fits = allows(listNamedIn(inside, 'os'), process.platform) && allows(listNamedIn(inside, 'cpu'), process.arch);
  return owner !== undefined && fits && !isForElectron;
}

function isInstalled({ folder }: SmokeProject, name: string): boolean {
  return existsSync(join(folder, 'node_modules', name, 'package.json'));
}

/** A package for musl is rightly left out on most machines. */
function lacksPlatformPackage(project: SmokeProject): boolean {
  const { parts } = project;
  return parts.some((name) => !/musl|alpine/.test(name)) && !parts.some((name) => isInstalled(project, name));
}

async function isNodeProgram(path: string): Promise<boolean> {
  const [shebang] = /^#!.*/.exec(await text(createReadStream(path, { end: 255 }))) ?? [];
  return shebang ? /\bnode\b/.test(shebang) : /\.[cm]?js$/.test(path);
}

/** Whether an error is about a module that should be there, and not one that the user or another host provides. */
async function isMissingModule(
  { code, message }: { code: string; message: string },
  { root, parts }: SmokeProject,
): Promise<boolean> {
  const hasCode = /MODULE_NOT_FOUND|ERR_UNSUPPORTED_DIR_IMPORT|ERR_PACKAGE_PATH_NOT_EXPORTED/.test(code);
  // Deno gives some of these no code.
  if (!hasCode && !/^(Module not found|Could not (find package|resolve))|not a dependency/.test(message)) return false;
  const [, specifier = ''] = /['"]([^'"]+)['"]/.exec(message) ?? [];
  // Such as `bun:sqlite`, `virtual:routes` and SvelteKit's `$app/state`.
  if (/^(\$|(?!file:)[a-z][\w-]+:)/i.test(specifier)) return false;
  const [name = ''] = /^(@[^/]+\/)?[^/]+/.exec(specifier) ?? [];
  if (parts.includes(name)) return true;
  const [, importer] =
    /(?:from|referrer|stack:\n-) ['"]?(.*node_modules[/\\](?:@[^/\\]+[/\\])?[^/\\]+)/.exec(message) ?? [];
  const packageJsons = await Promise.all(
    [root, importer ?? root].map((place) =>
      readPackageJson(place.startsWith('file://') ? fileURLToPath(place) : place).catch(() => undefined),
    ),
  );
  const provided = ['peerDependencies', 'peerDependenciesMeta', 'optionalDependencies', 'engines'];
  return !packageJsons.some((packageJson) =>
    provided.some((field) => Object.hasOwn(asObject(packageJson?.[field]), name)),
  );
}
