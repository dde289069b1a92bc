import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { copyFile, readFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import * as z from 'zod';
import { ignoreMissing } from '../../../core/errors.js';
import { installedPath } from '../../../core/folders.js';
import { mapParallel } from '../../../core/parallel.js';
import type { StepContext } from '../../../engine/context.js';
import { type CommandResult, describeCommandResult, runCommand } from '../../../process/command.js';
import { type EntryPoint, isCommand, SCRIPT } from './list-entries.js';
import { isInstalled, type SmokeProject } from './project.js';

const LOADER = 'load-entry.mjs';
const LOAD_TIMEOUT_MS = 30_000;
const RUNTIME_ARGUMENTS: Record<string, string[]> = { node: [], bun: ['--no-install'], deno: ['run', '--allow-all'] };

const loadError = z.object({ code: z.string(), path: z.string(), message: z.string(), stack: z.string() });

const loaderResult = z.object({
  error: loadError.optional(),
  finished: z.boolean().optional(),
  /** Each addon that was opened, in order. */
  addons: z.array(z.object({ file: z.string(), problem: z.string().optional() })),
  /** The last file of a platform package that a command looked for in vain, and one that it failed to start. */
  missing: z.string().optional(),
  unstartable: z.string().optional(),
});

export type LoadError = z.infer<typeof loadError>;

/** What happened when an entry point was loaded. */
export interface Load extends z.infer<typeof loaderResult> {
  entry: EntryPoint;
  /** Why it did not load, if it did not. */
  failure?: string;
  ended?: CommandResult;
}

export async function loadEntries(context: StepContext, project: SmokeProject, entries: EntryPoint[]): Promise<Load[]> {
  await copyFile(installedPath('pipeline', LOADER), join(project.folder, LOADER));
  return mapParallel(entries, availableParallelism(), (entry) => loadEntry(context, project, entry));
}

/**
 * Loads one entry point in a process of its own, since it may exit or hang. With `offeredAddon`, the package finds that
 * file wherever it looks for an addon in vain.
 */
export async function loadEntry(
  { pipeline, log }: StepContext,
  project: SmokeProject,
  entry: EntryPoint,
  offeredAddon?: string,
): Promise<Load> {
  const { folder, root, runtime } = project;
  const { method, specifier, file } = entry;
  if (!project.files.has(file)) return { entry, addons: [], failure: `${file} is not in the package` };
  const path = join(root, file);
  if (!(isCommand(method) ? await isNodeProgram(path) : SCRIPT.test(file))) return { entry, addons: [] };
  // Only Node can link a command without running it, and a browser cannot run the loader.
  const flags = isCommand(method) && runtime.name !== 'node' ? undefined : RUNTIME_ARGUMENTS[runtime.name];
  const program = flags ? [runtime.path, ...flags] : [process.execPath];
  const resultFile = join(folder, `result-${randomUUID()}.json`);
  const parts = project.parts.filter((name) => isInstalled(project, name));
  const run = [...program, LOADER, method, isCommand(method) ? path : specifier, resultFile, ...parts];
  const offer = offeredAddon && { SHIPLANE_OFFERED_ADDON: JSON.stringify({ file: offeredAddon, root }) };
  const env = { ...project.env, NODE_PATH: '', ...offer };
  const ended = await runCommand({ run, cwd: folder, env, log, timeout: LOAD_TIMEOUT_MS }, pipeline.signal);
  const written = await readFile(resultFile, 'utf8').catch(ignoreMissing);
  const result = loaderResult.parse(JSON.parse(written || '{"addons":[]}'));
  const { error, finished, unstartable } = result;
  const load = { ...result, entry, ended };
  if (unstartable) return { ...load, failure: `${unstartable} is missing, or is not executable` };
  if (!error && (finished || (method === 'launch' && ended.outcome === 'succeeded'))) return load;
  const failure =
    error?.message.replace(/\nRequire stack:\n- (.*)[\s\S]*/, ' required from $1') ??
    `it ${describeCommandResult(ended)}${method === 'launch' ? '' : ' while it was loading'}`;
  return { ...load, failure };
}

async function isNodeProgram(path: string): Promise<boolean> {
  const [shebang] = /^#!.*/.exec(await text(createReadStream(path, { end: 255 }))) ?? [];
  return shebang ? /\bnode\b/.test(shebang) : /\.[cm]?js$/.test(path);
}
