import { mkdir, rm, writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { findNamed } from '../../../config/config.js';
import { mapParallel } from '../../../core/parallel.js';
import { oneLine, plural } from '../../../core/text.js';
import type { StepContext } from '../../../engine/context.js';
import { getStepVariables } from '../../../engine/environment.js';
import { downloadRelease, requirePublishedRelease } from '../../../engine/feed-packages.js';
import type { StepResult } from '../../../ledger/facts.js';
import { resolveBins } from '../../../packages/metadata.js';
import { readPackage } from '../../../packages/read.js';
import {
  copyInstall,
  type FetchedPackage,
  installWithoutScripts,
  type PendingInstall,
} from '../../../toolchain/install-packages.js';
import { addRuntimeToPath, describeRuntime, ensureRuntime } from '../../../toolchain/runtimes.js';
import { SharedWork } from '../../../toolchain/shared-work.js';
import { explainLoad } from './explain.js';
import { readInstallSettings } from './install-settings.js';
import { describeEntry, listEntries } from './list-entries.js';
import { loadEntries } from './load-entry.js';
import { findEmptyParts, listPartsForThisMachine } from './platform-packages.js';
import { type LoadProblem, openProject, type SmokeProject, shortenPaths } from './project.js';
import { findNeededScripts, hintAtApproval, type Trial } from './without-scripts.js';

const MAX_WARNINGS = 5;
const MISSING_HINT =
  'Check "files" and "dependencies" in its package.json. A package that users bring themselves is an optional peer';

/** `unit.package: smoke`. Each package is installed alone, so that no sibling makes up for an undeclared dependency. */
export async function runSmokeTest(context: StepContext, timeout: number): Promise<StepResult> {
  const { pipeline, state, step, folder, log, progress, shared = new SharedWork(folder) } = context;
  const { config, signal } = pipeline;
  const platform = findNamed(config.platforms, 'platform', step.platform ?? '');
  const session = { env: pipeline.env, pipelineFolder: config.folder, log, signal, timeout };
  const runtime = await ensureRuntime(platform.runtime, session, progress);
  const values = { ...getStepVariables(context, step.edition, 'internal'), runtime: runtime.path };
  const { hostEnv, npmrc, allowScripts, sourceLockfile } = await readInstallSettings(context, values, platform.env);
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
    const app = await makeEmptyFolder(join(folder, 'app'));
    if (npmrc) await writeFile(join(app, '.npmrc'), npmrc);
    const install = await installWithoutScripts(
      { folder: app, packageJson: { allowScripts }, aliases: new Map(), sourceLockfile },
      { siblings, fetched, wanted: [name], scriptEnv: env, shared },
      { ...session, env: hostEnv },
    );
    const parts = listPartsForThisMachine(pkg, fetched);
    problems.push(...(await testPackage(context, pkg, install, { folder: app, parts, runtime, env })));
    problems.push(...(await findEmptyParts(context, pkg, fetched)));
  }
  return { ...summarize(context, problems), runtime: describeRuntime(runtime) };
}

async function makeEmptyFolder(folder: string): Promise<string> {
  await rm(folder, { recursive: true, force: true, maxRetries: 3 });
  await mkdir(folder);
  return folder;
}

async function testPackage(
  context: StepContext,
  { name, file }: FetchedPackage,
  { scripted, runScripts }: PendingInstall,
  place: Pick<SmokeProject, 'folder' | 'parts' | 'runtime' | 'env'>,
): Promise<LoadProblem[]> {
  const { pipeline, log, progress } = context;
  const contents = await readPackage(file, { origin: name, signal: pipeline.signal });
  const tryIn = async (folder: string, how = ''): Promise<Trial | undefined> => {
    const project = await openProject({ ...place, folder, name, packageJson: contents.packageJson });
    if (!project) return undefined;
    const entries = listEntries(project, resolveBins(contents));
    progress(`loading ${plural(entries.length, 'entry point')} of ${name}${how}`);
    return { project, loads: await loadEntries(context, project, entries) };
  };
  const report = (message: string): string => {
    const masked = pipeline.secrets.mask(message);
    log.note(masked);
    return oneLine(masked).slice(0, 400);
  };

  // This goes first, since a script may write outside the project; and in a copy, since loading may write inside it.
  let bare: Trial | undefined;
  if (scripted.length > 0) {
    const copy = await makeEmptyFolder(`${place.folder}-without-scripts`);
    await copyInstall(place.folder, copy);
    await writeFile(join(copy, 'package.json'), '{}');
    bare = await tryIn(copy, ' with install scripts off');
  }
  await runScripts();
  const full = await tryIn(place.folder);
  if (!full) {
    log.note(`${name} is not for this machine, so npm left it out`);
    return [];
  }

  const { project, loads } = full;
  const problems = await mapParallel(loads, availableParallelism(), async (load): Promise<LoadProblem[]> => {
    const problem = await explainLoad(context, project, load);
    const message = report(`${describeEntry(name, load.entry)}: ${shortenPaths(project, problem?.message ?? 'ok')}`);
    if (!problem) return [];
    const hint = problem.hint ?? hintAtApproval(project, load, scripted);
    return [{ fails: problem.fails && !load.entry.isIncidental, message, hint }];
  });
  const needs = bare ? await findNeededScripts(context, bare, full, scripted) : [];
  return [...needs.map((problem) => ({ ...problem, message: report(problem.message) })), ...problems.flat()];
}

/** Emits the warnings, and gives the first failure. */
function summarize({ pipeline, step }: StepContext, problems: LoadProblem[]): StepResult {
  const [failure, ...others] = problems.filter(({ fails }) => fails);
  const warnings = problems.filter(({ fails }) => !fails).map(({ message }) => message);
  // A single extra warning takes no more room than a line that counts it.
  if (warnings.length > MAX_WARNINGS + 1)
    warnings.splice(MAX_WARNINGS, warnings.length, `${warnings.length - MAX_WARNINGS} more are in the log`);
  for (const warning of warnings) pipeline.emit({ type: 'warning', message: `${step.id}: ${warning}` });
  if (!failure) return { outcome: 'passed' };
  const more = others.length > 0 ? ` (and ${others.length} more)` : '';
  return { outcome: 'failed', fault: 'product', message: `${failure.message}${more}. ${failure.hint ?? MISSING_HINT}` };
}
