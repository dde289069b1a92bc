// Loads one entry point for `unit.package: smoke`, and writes what it saw to a file as JSON.
// It runs beside the installed package on the platform's Node, Bun or Deno, so it uses no recent syntax.
// Usage: load-entry.mjs import|require|bin|launch SPECIFIER RESULT_FILE [PLATFORM_PACKAGE...]
import childProcess from 'node:child_process';
import fs from 'node:fs';
import Module, { createRequire } from 'node:module';
import { join, resolve, sep } from 'node:path';
import process from 'node:process';
import { pathToFileURL } from 'node:url';

// As they are before anything is intercepted.
const { existsSync, readFileSync, realpathSync, statSync, writeFileSync } = fs;
// An entry point that reads its arguments must find none.
const [method, specifier, resultFile, ...parts] = process.argv.splice(2);
const exit = process.exit.bind(process);
const LINKED = 'linked';

const seen = { addons: [] };
/** Writes at once, since the process may end at any moment. */
const record = (fields) => writeFileSync(resultFile, JSON.stringify(Object.assign(seen, fields)));

/** Has `around` called in place of a method, with a function that calls the method, and with its arguments. */
function intercept(object, key, around) {
  const original = object[key];
  object[key] = new Proxy(original, { apply: (_, self, args) => around(() => original.apply(self, args), ...args) });
}

// Most packages catch the failure of an addon, and throw an error of their own.
intercept(process, 'dlopen', (call, _module, file) => {
  const addon = { file: String(file), problem: 'it crashed the process' };
  record({ addons: [...seen.addons, addon] });
  try {
    call();
    addon.problem = undefined;
  } catch (error) {
    addon.problem = Object(error).code === 'ERR_DLOPEN_FAILED' ? error.message : undefined;
    throw error;
  } finally {
    record({});
  }
});

/** Lets the package at `root` find the addon `file` wherever it looks for one in vain. */
function offerAddon({ file, root }) {
  const isOwn = (path) => resolve(String(path)).startsWith(join(root, sep));
  const isAddon = (path) =>
    /\.node$|build[/\\](Release|Debug)[/\\]/.test(path) ||
    (path.includes(process.platform) && path.includes(process.arch));
  const isLacking = (path) => typeof path === 'string' && isOwn(path) && path.endsWith('.node') && !existsSync(path);
  intercept(Module, '_resolveFilename', (call, request, parent) => {
    try {
      return call();
    } catch (error) {
      if (isAddon(request) && isOwn(Object(parent).filename)) return file;
      throw error;
    }
  });
  const redirect = (object, key, position) => {
    const original = object[key];
    object[key] = (...args) => original(...args.map((arg, at) => (at === position && isLacking(arg) ? file : arg)));
  };
  for (const key of ['existsSync', 'statSync', 'accessSync']) redirect(fs, key, 0);
  redirect(process, 'dlopen', 1);
  Module.syncBuiltinESMExports();
}

const toModuleUrl = (source) => `data:text/javascript,${encodeURIComponent(source)}`;

/** Finds what a command needs, without running it. */
async function linkBin(path) {
  const file = realpathSync(path);
  // Node resolves and parses every static import before it evaluates the first, and the first one here throws.
  const imports = [toModuleUrl(`throw ${JSON.stringify(LINKED)}`), pathToFileURL(file).href];
  await import(toModuleUrl(imports.map((url) => `import ${JSON.stringify(url)};`).join(''))).catch((error) => {
    if (error !== LINKED) throw error;
  });
  // CommonJS has no such phase. Only unindented calls are sure to run, and text after a backtick may be a template.
  const [code] = readFileSync(file, 'utf8')
    .replace(/^\s*\/\*[\s\S]*?\*\/|^\s*\/\/.*/gm, '')
    .split('`');
  const calls = /^(?:(?:const|let|var) [^=\n]+= *)?(?:require\(['"]([^'"]+)|(?:await )?import\(['"](\.[^'"]+))['"]\)/gm;
  for (const [, required, imported] of code.matchAll(calls)) createRequire(file).resolve(required || imported);
}

/** Runs a wrapper's command until it starts a program of its platform package, and notes what it misses there. */
function launchBin(path) {
  const isInPart = (file) => parts.some((name) => `/${file}`.replace(/\\/g, '/').includes(`/${name}/`));
  const note = (file) => isInPart(file) && record({ missing: String(file) });
  intercept(Module, '_resolveFilename', (call, request) => {
    try {
      return call();
    } catch (error) {
      note(request);
      throw error;
    }
  });
  intercept(fs, 'existsSync', (call, file) => {
    const exists = call();
    if (!exists) note(file);
    return exists;
  });
  for (const key of ['spawn', 'spawnSync', 'execFile', 'execFileSync'])
    intercept(childProcess, key, (call, file, ...rest) => {
      if (!isInPart(file) || rest.some((options) => Object(options).shell)) return call();
      if (isExecutable(file)) finish({ missing: undefined, unstartable: undefined });
      // The command may yet make it executable, and try again.
      record({ unstartable: file });
      return call();
    });
  Module.syncBuiltinESMExports();
  process.on('uncaughtException', finishWithError);
  process.argv.splice(1, 1, path, '--version');
  record({});
  Module.runMain();
}

function isExecutable(file) {
  if (process.platform === 'win32') return existsSync(file) || existsSync(`${file}.exe`);
  return existsSync(file) && (statSync(file).mode & 0o111) !== 0;
}

async function load() {
  if (method === 'bin') await linkBin(specifier);
  else if (method === 'require') createRequire(import.meta.url)(specifier);
  else await import(specifier);
}

/** Exits at once, since a package may have left a timer or a server running. */
function finish(result) {
  record({ ...result, finished: true });
  exit(0);
}

function finishWithError(thrown) {
  const { code, path, message = thrown, stack = '' } = Object(thrown);
  finish({ error: { code: String(code), path: String(path), message: String(message), stack: String(stack) } });
}

if (process.env.SHIPLANE_OFFERED_ADDON) offerAddon(JSON.parse(process.env.SHIPLANE_OFFERED_ADDON));
if (method === 'launch') launchBin(specifier);
else load().then(() => finish({}), finishWithError);
