import { mkdir, realpath, rename, stat, writeFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { findNamed } from '../config/config.js';
import { badInput, failed, ignoreMissing, toShiplaneError } from '../core/errors.js';
import { isInside, retryWhileInUse } from '../core/folders.js';
import type { Env } from '../core/invocation.js';
import { oneLine, plural } from '../core/text.js';
import { type Build, buildId } from '../ledger/builds.js';
import type { StepResult } from '../ledger/facts.js';
import { type CommandResult, runCommand } from '../process/command.js';
import { describeWithheld, type StepVariables } from '../process/environment.js';
import { prependToPath } from '../process/programs.js';
import { readNpmProjects } from '../project/workspaces.js';
import { REPOSITORY_VARIABLES } from '../source/git/git.js';
import { toJson } from '../store/json.js';
import { isolateConsumer } from '../toolchain/consumer.js';
import { DefaultBuild } from '../toolchain/default-build/default-build.js';
import { installPackages } from '../toolchain/install-packages.js';
import { addRuntimeToPath, describeRuntime, ensureRuntime } from '../toolchain/runtimes.js';
import { SharedWork } from '../toolchain/shared-work.js';
import type { StepContext } from './context.js';
import { buildStepEnvironment, getStepVariables } from './environment.js';
import { downloadRelease, requirePublishedRelease } from './feed-packages.js';
import { unpackFolder } from './unpack-folder.js';

/** How package managers report a missing login. A registry may answer 404 for a private package. */
const REGISTRY_DENIAL = /(\bE?|_)40[134]\b|ENEEDAUTH|YN0041|Couldn't find package/;

export interface WorkspaceRequest {
  /** As the pipeline file gives them for the command. */
  cwd: string;
  env: Record<string, string>;
  timeout: number;
  /** Default: none, which gives every project and every package. */
  edition?: string;
  /** A feed. `cwd` is then taken out of the source, and the packages from that feed are installed in it. */
  packagesFrom?: string;
  /** The SHIPLANE_* values that only this stage has. */
  variables?: Partial<StepVariables>;
  /** For a build that was imported without its source, an empty folder will do. */
  sourceOptional?: boolean;
  /** Lets the steps of a stage download and install those packages once. */
  shared?: SharedWork;
}

/** A place that is ready for a user's command. */
export interface Workspace {
  /** The root of the source. It is gone if `packagesFrom` was given. */
  source: string;
  /** The paths of the source's projects. */
  projects: string[];
  cwd: string;
  out: string;
  env: Env;
  values: StepVariables;
  timeout: number;
  runtime: NonNullable<StepResult['runtime']>;
}

/** Unpacks a fresh copy of the source under the step's folder, and provides the runtime of the step's platform. */
export async function prepareWorkspace(context: StepContext, request: WorkspaceRequest): Promise<Workspace> {
  const { pipeline, platform, folder, log, progress } = context;
  const { config, signal } = pipeline;
  const { timeout, edition, packagesFrom } = request;

  const { source, cwd, commits } = await unpackWorkspace(context, request);
  const clone = (await addGit(context, source, commits)).find((top) => isInside(top, cwd));
  // Only `cwd` outlasts the source then, and a command there may still ask for the commit.
  if (clone && packagesFrom) await retryWhileInUse(() => rename(join(clone, '.git'), join(cwd, '.git')));
  const session = { env: pipeline.env, pipelineFolder: config.folder, log, signal, timeout };
  const runtime = await ensureRuntime(platform?.runtime, session, progress);
  if (platform) log.note(`${runtime.name} ${runtime.version} on ${process.platform} ${process.arch}`);

  const paths = { commits: join(folder, 'commits.json'), out: join(folder, 'out') };
  await Promise.all([writeFile(paths.commits, toJson(commits)), mkdir(paths.out)]);
  const versions = context.state.build.versions && join(folder, 'versions.json');
  if (versions) await writeFile(versions, toJson(listEditionVersions(context.state.build, commits)));
  const values = {
    ...getStepVariables(context, edition, packagesFrom),
    runtime: runtime.path,
    ...paths,
    versions,
    ...request.variables,
  };
  const written = { ...request.env, ...platform?.env };
  const hostEnv = confineGit(await buildStepEnvironment(pipeline, values, written, source), written, folder);
  const workspace: Workspace = {
    source,
    cwd,
    out: paths.out,
    values,
    timeout,
    projects: commits.map((project) => project.path),
    env: addRuntimeToPath(hostEnv, runtime, join(folder, 'bin')),
    runtime: describeRuntime(runtime),
  };
  return packagesFrom ? installFeedPackages(context, workspace, hostEnv, { ...request, packagesFrom }) : workspace;
}

/** Only the packages of these projects, so that one edition's command learns no name from another's. */
function listEditionVersions(build: Build, projects: { path: string }[]): Record<string, string> {
  const isVisible = (path: string): boolean =>
    projects.length === 0 || projects.some((project) => project.path === path);
  const packages = build.versions?.packages.filter(({ project }) => isVisible(project)) ?? [];
  return Object.fromEntries(packages.map(({ name, version }) => [name, version]));
}

/** Runs a user's command in a workspace, into the step's log. */
export async function runInWorkspace(
  { pipeline, platform, log, progress }: StepContext,
  workspace: Workspace,
  run: string,
): Promise<CommandResult> {
  const { cwd, env, timeout } = workspace;
  for (const line of run.trim().split('\n')) progress(`$ ${oneLine(line)}`);
  const result = await runCommand({ run, shell: platform?.shell, cwd, env, log, timeout }, pipeline.signal);
  const withheld = describeWithheld(env);
  if (withheld && result.outcome !== 'succeeded' && REGISTRY_DENIAL.test(log.tail(100))) log.note(withheld);
  return result;
}

async function unpackWorkspace(
  { pipeline, state, step, folder }: StepContext,
  { edition, cwd: wanted, packagesFrom, sourceOptional }: WorkspaceRequest,
): Promise<{ source: string; cwd: string; commits: { path: string }[] }> {
  if (!state.source && !sourceOptional) {
    const message = `${buildId(state.build)} was imported without its source, which ${step.id} needs`;
    throw badInput('no-source', message, 'Import it again with --source DIR.');
  }
  const groups = edition === undefined ? ['all'] : findNamed(state.plan.editions, 'edition', edition).groups;
  const source = join(folder, 'source');
  await mkdir(source);
  // With `source.git`, git must find all the files of a commit.
  const needed = packagesFrom && !pipeline.config.source.git ? wanted : '.';
  const commits = state.source ? await unpackFolder(pipeline, state.source, groups, source, needed) : [];
  const cwd = await realpath(join(source, wanted.replaceAll('\\', '/'))).catch(ignoreMissing);
  if (cwd && isInside(source, cwd) && (await stat(cwd)).isDirectory()) return { source, cwd, commits };
  const message = `cwd "${wanted}" is not a folder in the source${edition ? ` of the edition ${edition}` : ''}`;
  const paths = commits.slice(0, 8).map((project) => project.path);
  const hint = `It counts from the root of the source, whose projects are at: ${paths.join(', ') || '.'}`;
  throw failed('bad-cwd', message, hint);
}

/** With `source.git`, makes each project a shallow clone. It gives their folders, innermost first. */
async function addGit(
  { pipeline, state, log }: StepContext,
  source: string,
  projects: { path: string }[],
): Promise<string[]> {
  const metadata = state.source?.git;
  if (!pipeline.config.source.git || !metadata) return [];
  const { restoreClones } = await import('../source/git/shallow-clone.js');
  const paths = projects.map(({ path }) => path);
  return restoreClones(pipeline, metadata, paths, source).catch((error: unknown) => {
    if (toShiplaneError(error).code !== 'no-git') throw error;
    log.note('git is not installed, so the source has no .git');
    return [];
  });
}

/** Keeps git from finding a repository outside the step's `folder`, unless the command's own `env` names one. */
function confineGit(env: Env, written: Record<string, string>, folder: string): Env {
  const kept = Object.entries(env).filter(([name]) => name in written || !REPOSITORY_VARIABLES.test(name));
  const ceilings = [folder, env.GIT_CEILING_DIRECTORIES].filter(Boolean).join(delimiter);
  return { ...Object.fromEntries(kept), GIT_CEILING_DIRECTORIES: ceilings };
}

/** npm itself runs with `hostEnv`, since the platform's runtime may be no Node, or too old for it. */
async function installFeedPackages(
  { pipeline, state, folder, log, progress }: StepContext,
  workspace: Workspace,
  hostEnv: Env,
  { packagesFrom, shared, timeout }: WorkspaceRequest & { packagesFrom: string },
): Promise<Workspace> {
  const release = requirePublishedRelease(state, packagesFrom);
  const wanted = workspace.values.packages ?? [];
  const absent = wanted.filter((name) => !release.packages.some((pkg) => pkg.name === name));
  if (absent.length > 0) {
    const message = `The feed ${packagesFrom} does not have ${absent.join(', ')}`;
    throw failed('not-on-feed', message, `Add the edition to feeds.${packagesFrom}.editions, and make a new build.`);
  }
  progress(`installing ${plural(wanted.length, 'package')} at ${release.version} from ${packagesFrom}`);
  const fetch = (into: string): ReturnType<typeof downloadRelease> => downloadRelease(pipeline, release, into);
  const fetched = await (shared ?? new SharedWork(folder)).once(`fetch ${release.feed} ${release.version}`, fetch);

  const siblings = new Set(state.packages.map(({ name }) => name));
  const cwd = join(folder, 'app');
  const note = (message: string): void => log.note(message);
  const consumer = await isolateConsumer({ source: workspace.source, from: workspace.cwd, to: cwd, siblings, note });
  const npm = { env: hostEnv, log, signal: pipeline.signal, timeout, pipelineFolder: pipeline.config.folder };
  await installPackages(consumer, { siblings, fetched, wanted, scriptEnv: workspace.env, shared }, npm);
  // The installed packages' programs come first on PATH, after the platform's runtime.
  return {
    ...workspace,
    cwd,
    env: prependToPath(workspace.env, join(folder, 'bin'), join(cwd, 'node_modules', '.bin')),
  };
}

/** The recipe for the package or workspace at `top`, and for each project of the source that lies under it. */
export async function createDefaultBuild(
  context: StepContext,
  workspace: Workspace,
  top: string,
): Promise<DefaultBuild> {
  const { pipeline, folder, log, progress } = context;
  const { config, emit, signal } = pipeline;
  const { source, env, timeout } = workspace;
  const under = workspace.projects.map((path) => join(source, path)).filter((project) => isInside(top, project));
  const warn = (message: string): void => {
    log.note(message);
    emit({ type: 'warning', message });
  };
  const session = { source, folder, env, log, progress, warn, timeout, signal, pipelineFolder: config.folder };
  return new DefaultBuild(await readNpmProjects([top, ...under]), session);
}
