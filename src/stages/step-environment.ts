import { expandVariables } from '../config/variables.js';
import { inheritedEnvironment, type StepValues, shiplaneVariables } from '../exec/environment.js';
import { NpmConfig } from '../feeds/npm-config.js';
import type { Env } from '../invocation.js';
import type { BuildState } from '../ledger/state.js';
import { Secrets } from '../report/secrets.js';
import { requireRelease } from './feed-packages.js';
import { labelOn } from './label.js';
import type { Pipeline } from './pipeline.js';
import type { StepContext } from './step.js';

/** All of a command's environment. `written` is its `env` in the pipeline file. */
export async function environmentFor(
  pipeline: Pipeline,
  values: StepValues,
  written: Record<string, string>,
): Promise<Env> {
  const { env, config } = pipeline;
  // The command can print the logins in the user's .npmrc, which this makes known as secrets.
  await NpmConfig.load(pipeline, config.folder);
  return { ...inheritedEnvironment(env, config), ...commandVariables(pipeline, written, shiplaneVariables(values)) };
}

/** A command's `env`, which may use Shiplane's `own` variables and cannot replace them. Its secrets are masked. */
export function commandVariables(
  { env, secrets }: Pipeline,
  written: Record<string, string>,
  own: Record<string, string>,
): Record<string, string> {
  const added = expandVariables(written, { ...env, ...own });
  Secrets.fromEnv(added).watch((secret) => secrets.add(secret));
  return { ...added, ...own };
}

/** What a step's command is told of the build. `feed` is where its packages come from, if it installs any. */
export function valuesOf(context: StepContext, edition: string | undefined, feed: string | undefined): StepValues {
  const { state, step } = context;
  return {
    product: state.build.product,
    version: state.build.version,
    build: state.build.number,
    packageVersion: labelOn(context.pipeline.config, state, feed),
    edition,
    platform: step.platform,
    packages: step.stage === 'build' ? undefined : packageNames(state, edition, feed),
  };
}

/** The edition's packages. With no edition, all that the feed has. */
function packageNames(state: BuildState, edition: string | undefined, feed: string | undefined): string[] {
  const built = state.packages.filter((one) => edition === undefined || one.edition === edition);
  const packages = feed && edition === undefined ? requireRelease(state, feed).packages : built;
  return [...new Set(packages.map(({ name }) => name))].sort();
}
