import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { namesOf } from '../../config/config.js';
import { failed, toShiplaneError } from '../../core/errors.js';
import { withWorkFolder } from '../../core/folders.js';
import { createInvocation, type Invocation, type InvocationOptions } from '../../core/invocation.js';
import { quoteShellWord } from '../../core/text.js';
import type { Pipeline } from '../../engine/context.js';
import { openFeed } from '../../feeds/feed.js';
import { describeCommandResult, runCommand } from '../../process/command.js';
import { LogFile } from '../../process/log-file.js';
import { promote, type Release } from '../../release/promote/promote.js';
import type { BuildStatus } from '../../views/status-document.js';
import { approve } from '../approve.js';
import { loadPipeline } from '../open.js';
import { run } from '../run.js';
import { status } from '../status.js';
import { commitAll, prepareDemoFolder, type Sample, setUpSample } from './sample.js';

export interface DemoOptions extends InvocationOptions {
  /** A new or empty folder, or that of an earlier demo. Default: a new temporary one. */
  dir?: string;
  /** Six platforms and four test servers. */
  full?: boolean;
  onScene?: SceneListener;
}

export interface DemoResult extends BuildStatus {
  folder: string;
  /** The pipeline file. */
  config: string;
  /** What a program that installed the public release printed. */
  appOutput: string;
}

/** Takes the sample product from a commit to a public release, with the same calls as the commands that it shows. */
export function demo(options: DemoOptions = {}): Promise<DemoResult> {
  return runDemo(createInvocation(options), options);
}

export async function runDemo(invocation: Invocation, { dir, full, onScene }: DemoOptions): Promise<DemoResult> {
  const tell: SceneListener = (scene) => onScene?.(invocation.secrets.maskAll(scene));
  const sample = await setUpSample(await prepareDemoFolder(dir), invocation.env, { full });
  const { folder, config } = sample;
  try {
    const pipeline = await loadPipeline(invocation, config);
    await commitChange(pipeline, sample, tell);
    const { number } = await buildAndTest(pipeline, tell);
    const release = await promoteToPublic(pipeline, number, tell);
    const appOutput = await installAndRunRelease(pipeline, sample, release, tell);
    return { folder, config, ...(await status(pipeline, number)), appOutput };
  } catch (error) {
    throw toShiplaneError(error).withResult({ folder, config });
  }
}

async function commitChange(
  { env }: Pipeline,
  { folder, repos, projects }: Sample,
  tell: SceneListener,
): Promise<void> {
  const text = `Lite is a small document store, with a community edition (ce) and an enterprise one (ee) that adds
    encryption. A manifest ties its ${projects.length} git repositories together. Its four feeds are registries on this
    machine, so nothing is published anywhere else.`;
  tell({ type: 'chapter', title: 'Someone commits to Lite', text });
  const message = 'Write the release notes';
  tell({ type: 'command', line: `cd ${quoteShellWord(folder)}` });
  tell({ type: 'command', line: `git -C repos/lite commit -m "${message}"` });
  await writeFile(join(repos, 'lite', 'NEWS.md'), '# 2.1.0\n\nReplication resolves conflicts on the device.\n');
  await commitAll(join(repos, 'lite'), message, env);
}

async function buildAndTest(pipeline: Pipeline, tell: SceneListener): Promise<BuildStatus> {
  const text = `Shiplane scrapes the source, builds each edition once and publishes to internal. Unit tests on
    ${new Intl.ListFormat('en-GB').format(namesOf(pipeline.config.platforms))} open the way to qe. Then test servers
    replicate through a live gateway and database server.`;
  tell({ type: 'chapter', title: 'The commit starts a build', text });
  tell({ type: 'command', line: 'shiplane run' });
  const tested = await run(pipeline);
  tell({ type: 'summary', status: tested });
  return tested;
}

async function promoteToPublic(pipeline: Pipeline, build: number, tell: SceneListener): Promise<Release> {
  const startChapter = (title: string, text: string): void => tell({ type: 'chapter', title, text });
  const promoteTo = (to: string): Promise<Release> => {
    tell({ type: 'command', line: `shiplane promote ${build} --to ${to}` });
    return promote(pipeline, build, { to });
  };
  startChapter(
    'A person promotes it to prerelease',
    'Nothing is built again: the files that passed the tests get a new version label.',
  );
  await promoteTo('prerelease');

  startChapter(
    'The gate to public is shut',
    'The gate of public needs an approval as well as the tests, so this should be refused.',
  );
  const refusal = await promoteTo('public').then(() => undefined, toShiplaneError);
  if (!refusal)
    throw failed('demo-failed', `Build ${build} went to public with no approval`, 'Report this fault of Shiplane.');
  if (refusal.code !== 'gate-shut') throw refusal;
  tell({ type: 'refusal', message: refusal.message });

  startChapter('It is approved, and ships', 'The approval is kept with the build: who gave it, when and why.');
  const note = 'Signed off in the demo';
  tell({ type: 'command', line: `shiplane approve ${build} --to public --note "${note}"` });
  await approve(pipeline, build, { to: 'public', note });
  return promoteTo('public');
}

async function installAndRunRelease(
  pipeline: Pipeline,
  { app }: Sample,
  { version }: Release,
  tell: SceneListener,
): Promise<string> {
  const text = `Real npm takes ${version} from the public feed, and a small program uses it.`;
  tell({ type: 'chapter', title: 'A customer installs it', text });
  const specs = ['@lite/core', '@lite/encryption'].map((name) => `${name}@${version}`);
  tell({ type: 'command', line: 'cd app' });
  const { url } = await openFeed(pipeline, 'public');
  tell({ type: 'command', line: `npm install ${specs.join(' ')} \\\n    --registry ${url}` });
  tell({ type: 'output', text: await npmInstall(pipeline, app, url, specs) });
  tell({ type: 'command', line: 'node app.mjs' });
  const output = await runForOutput(pipeline, app, [process.execPath, 'app.mjs']);
  tell({ type: 'output', text: output });
  return output;
}

/** What the demo tells, between the events of the pipeline itself. */
export type Scene =
  | { type: 'chapter'; title: string; text: string }
  /** What a user would type to do what follows. */
  | { type: 'command'; line: string }
  | { type: 'output'; text: string }
  /** A refusal that the story calls for. */
  | { type: 'refusal'; message: string }
  | { type: 'summary'; status: BuildStatus };

export type SceneListener = (scene: Scene) => void;

const COMMAND_TIMEOUT_MS = 300_000;

/** Installs packages in `app` with real npm, from `registry` alone, and returns what npm printed. */
function npmInstall(invocation: Invocation, app: string, registry: string, specs: string[]): Promise<string> {
  // The user's npm settings could send a scope elsewhere, or refuse a version this new. Their cache could hold the
  // same version from an earlier demo.
  return withWorkFolder((empty) =>
    runForOutput(invocation, app, [
      ...['npm', 'install', ...specs, `--registry=${registry}`, `--noproxy=${new URL(registry).hostname}`],
      ...['userconfig', 'globalconfig', 'cache'].map((setting) => `--${setting}=${join(empty, setting)}`),
      ...['--prefix=.', '--no-package-lock', '--no-audit', '--no-fund', '--no-update-notifier'],
    ]),
  );
}

async function runForOutput({ env, secrets, signal }: Invocation, cwd: string, run: string[]): Promise<string> {
  const withoutNpm = Object.fromEntries(Object.entries(env).filter(([name]) => !/^npm_/i.test(name)));
  return withWorkFolder(async (folder) => {
    const log = new LogFile(join(folder, 'output.log'), secrets);
    const result = await runCommand({ run, cwd, env: withoutNpm, log, timeout: COMMAND_TIMEOUT_MS }, signal).finally(
      () => log.close(),
    );
    if (result.outcome === 'succeeded') return log.tail().trim();
    const message = `\`${run.slice(0, 2).join(' ')}\` ${describeCommandResult(result)} in ${cwd}:\n${log.tail()}`;
    throw failed('demo-failed', message, 'Check that node and npm work here, and run the demo again.');
  });
}
