import type { Config } from '../config/config.js';
import { findPipelineFile } from '../config/find.js';
import { loadConfig } from '../config/load.js';
import { createInvocation, type Invocation, type InvocationOptions } from '../invocation.js';
import { findBuild } from '../ledger/find-build.js';
import { type BuildState, loadState } from '../ledger/state.js';
import { openStore } from '../store/open.js';
import type { Store } from '../store/store.js';

/** A loaded pipeline file and its store: the first argument of every operation. */
export interface Pipeline extends Invocation {
  readonly config: Config;
  readonly store: Store;
}

export interface PipelineOptions extends InvocationOptions {
  /** The pipeline file. Default: `SHIPLANE_CONFIG`, `shiplane.yaml`, or the only YAML file in `pipeline/`. */
  config?: string;
  /** Where to look for it. Default: the current folder. */
  cwd?: string;
}

/** `2.1.0-129`, `129`, `b0129`, a published version or `latest`. */
export type BuildReference = string | number;

export async function openPipeline(options: PipelineOptions = {}): Promise<Pipeline> {
  return loadPipeline(createInvocation(options), options.config, options.cwd);
}

export async function loadPipeline(invocation: Invocation, file?: string, cwd = process.cwd()): Promise<Pipeline> {
  const { env, secrets } = invocation;
  const config = await loadConfig(findPipelineFile(file, cwd, env), env);
  for (const tokenEnv of [...config.feeds, config.github].map((holder) => holder?.tokenEnv))
    if (tokenEnv) secrets.add(env[tokenEnv]);
  return { ...invocation, config, store: await openStore(config.store, env) };
}

export async function findState(pipeline: Pipeline, reference?: BuildReference): Promise<BuildState> {
  return loadState(pipeline, await findBuild(pipeline.store, pipeline.config, reference));
}
