import type { Config } from '../config/config.js';
import { findPipelineFile, type LoadOptions, loadConfig } from '../config/load.js';
import { listSecretVariables } from '../config/sections/feeds.js';
import { listWebhookVariables } from '../config/sections/notify.js';
import { hasCode, ignoreDamaged, messageOf } from '../core/errors.js';
import { createInvocation, type Invocation, type InvocationOptions } from '../core/invocation.js';
import type { Pipeline, Stage } from '../engine/context.js';
import { PIPELINE } from '../pipeline.js';
import { isUnnamedManifestLine, openLine, openUnnamedLine } from '../stages/scrape/line.js';
import { openStore } from '../store/open.js';

export interface PipelineOptions extends InvocationOptions {
  /** The pipeline file. Default: `SHIPLANE_CONFIG`, `shiplane.yaml`, or the only YAML file in `pipeline/`. */
  config?: string;
  /** Where to look for it. Default: the current folder. */
  cwd?: string;
  /** For `openPipeline`, `check` and `restore`: the branch whose line to work on. Default: `SHIPLANE_BRANCH`. */
  branch?: string;
}

export async function openPipeline(options: PipelineOptions = {}): Promise<Pipeline> {
  return loadPipeline(createInvocation(options), options.config, options.cwd, options);
}

/** `polls` says that the caller begins with a poll. That opens the line itself, and is not to read the store twice. */
export async function loadPipeline(
  invocation: Invocation,
  file?: string,
  cwd?: string,
  { branch, polls }: { branch?: string; polls?: boolean } = {},
): Promise<Pipeline> {
  const config = await readPipelineFile(invocation, file, cwd, { branch });
  const note = (message: string): void => invocation.emit({ type: 'note', message });
  const pipeline = {
    ...invocation,
    config,
    store: await openStore(config.store, invocation.env, note, invocation.signal),
  };
  if (polls) return pipeline;
  if (isUnnamedManifestLine(pipeline)) return (await openUnnamedLine(pipeline).catch(ignoreDamaged)) ?? pipeline;
  if (config.formerLine === undefined) return pipeline;
  try {
    return (await openLine(pipeline)).pipeline;
  } catch (error) {
    invocation.signal.throwIfAborted();
    // A broken manifest or a damaged build must not stop a command that needs neither.
    const message = `Builds of the line "${config.formerLine}" are not counted as this line's: ${messageOf(error)}`;
    if (!hasCode(error, 'store-damaged')) invocation.emit({ type: 'warning', message });
    return pipeline;
  }
}

/** Finds and loads the pipeline file, and registers the tokens that it names as secrets. */
export async function readPipelineFile(
  { env, secrets }: Invocation,
  file?: string,
  cwd = process.cwd(),
  options?: LoadOptions,
): Promise<Config<Stage>> {
  const branch = options?.branch || env.SHIPLANE_BRANCH;
  const config = await loadConfig(findPipelineFile(file, cwd, env), env, PIPELINE, { ...options, branch });
  const variables = [
    config.feeds.flatMap(listSecretVariables),
    config.github?.tokenEnv,
    config.skippedTokenEnvs,
    listWebhookVariables(config),
  ];
  for (const name of variables.flat()) secrets.add(name && env[name]);
  return config;
}
