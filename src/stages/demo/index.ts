import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { namesOf } from '../../config/config.js';
import { explain, failed } from '../../errors.js';
import { openFeed } from '../../feeds/open.js';
import { createInvocation, type Invocation, type InvocationOptions } from '../../invocation.js';
import type { BuildStatus } from '../../report/status.js';
import { shellWord } from '../../text.js';
import { loadPipeline, type Pipeline } from '../pipeline.js';
import { promote, type Release } from '../promote/index.js';
import { run } from '../run.js';
import { status } from '../status.js';
import { approve } from '../verdict.js';
import { npmInstall, runApp } from './customer.js';
import { claimFolder } from './folder.js';
import { commitAll } from './repository.js';
import { type Sample, setUpSample } from './sample.js';
import type { Tell } from './scenes.js';

export interface DemoOptions extends InvocationOptions {
  /** A new or empty folder, or that of an earlier demo. Default: a new temporary one. */
  dir?: string;
  /** Six platforms and four test servers. */
  full?: boolean;
  onScene?: Tell;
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
  return demoAs(createInvocation(options), options);
}

export async function demoAs(invocation: Invocation, { dir, full, onScene }: DemoOptions): Promise<DemoResult> {
  const tell: Tell = (scene) => onScene?.(invocation.secrets.maskAll(scene));
  const sample = await setUpSample(await claimFolder(dir), invocation.env, { full });
  const { folder, config } = sample;
  try {
    const pipeline = await loadPipeline(invocation, config);
    await commitChange(pipeline, sample, tell);
    const { number } = await buildAndTest(pipeline, tell);
    await prerelease(pipeline, number, tell);
    await meetShutGate(pipeline, number, tell);
    const release = await approveAndShip(pipeline, number, tell);
    const appOutput = await useRelease(pipeline, sample, release, tell);
    return { folder, config, ...(await status(pipeline, number)), appOutput };
  } catch (error) {
    throw explain(error).withResult({ folder, config });
  }
}

async function commitChange({ env }: Pipeline, { folder, repos, projects }: Sample, tell: Tell): Promise<void> {
  const text = `Lite is a small document store, with a community edition (ce) and an enterprise one (ee) that adds
    encryption. A manifest ties its ${projects.length} git repositories together. Its four feeds are registries on this
    machine, so nothing is published anywhere else.`;
  tell({ type: 'chapter', title: 'Someone commits to Lite', text });
  const message = 'Write the release notes';
  tell({ type: 'command', line: `cd ${shellWord(folder)}` });
  tell({ type: 'command', line: `git -C repos/lite commit -m "${message}"` });
  await writeFile(join(repos, 'lite', 'NEWS.md'), '# 2.1.0\n\nReplication resolves conflicts on the device.\n');
  await commitAll(join(repos, 'lite'), message, env);
}

async function buildAndTest(pipeline: Pipeline, tell: Tell): Promise<BuildStatus> {
  const text = `Shiplane scrapes the source, builds each edition once and publishes to internal. Unit tests on
    ${new Intl.ListFormat('en-GB').format(namesOf(pipeline.config.platforms))} open the way to qe. Then test servers
    replicate through a live gateway and database server.`;
  tell({ type: 'chapter', title: 'The commit starts a build', text });
  tell({ type: 'command', line: 'shiplane run' });
  const tested = await run(pipeline);
  tell({ type: 'summary', status: tested });
  return tested;
}

async function prerelease(pipeline: Pipeline, build: number, tell: Tell): Promise<void> {
  const text = 'Nothing is built again: the files that passed the tests get a new version label.';
  tell({ type: 'chapter', title: 'A person promotes it to prerelease', text });
  await promoteTo(pipeline, build, 'prerelease', tell);
}

async function meetShutGate(pipeline: Pipeline, build: number, tell: Tell): Promise<void> {
  const text = 'The gate of public needs an approval as well as the tests, so this should be refused.';
  tell({ type: 'chapter', title: 'The gate to public is shut', text });
  try {
    await promoteTo(pipeline, build, 'public', tell);
  } catch (error) {
    const { code, message } = explain(error);
    if (code !== 'gate-shut') throw error;
    return tell({ type: 'refusal', message });
  }
  throw failed('demo-failed', `Build ${build} went to public with no approval`, 'Report this fault of Shiplane.');
}

async function approveAndShip(pipeline: Pipeline, build: number, tell: Tell): Promise<Release> {
  const text = 'The approval is kept with the build: who gave it, when and why.';
  tell({ type: 'chapter', title: 'It is approved, and ships', text });
  const note = 'Signed off in the demo';
  tell({ type: 'command', line: `shiplane approve ${build} --to public --note "${note}"` });
  await approve(pipeline, build, { to: 'public', note });
  return promoteTo(pipeline, build, 'public', tell);
}

async function useRelease(pipeline: Pipeline, { app }: Sample, { version }: Release, tell: Tell): Promise<string> {
  const text = `Real npm takes ${version} from the public feed, and a small program uses it.`;
  tell({ type: 'chapter', title: 'A customer installs it', text });
  const specs = ['@lite/core', '@lite/encryption'].map((name) => `${name}@${version}`);
  tell({ type: 'command', line: 'cd app' });
  const { url } = await openFeed(pipeline, 'public');
  tell({ type: 'command', line: `npm install ${specs.join(' ')} \\\n    --registry ${url}` });
  tell({ type: 'output', text: await npmInstall(pipeline, app, url, specs) });
  tell({ type: 'command', line: 'node app.mjs' });
  const output = await runApp(pipeline, app);
  tell({ type: 'output', text: output });
  return output;
}

function promoteTo(pipeline: Pipeline, build: number, to: string, tell: Tell): Promise<Release> {
  tell({ type: 'command', line: `shiplane promote ${build} --to ${to}` });
  return promote(pipeline, build, { to });
}
