import { dirname, join } from 'node:path';
import type { Config } from '../config/config.js';
import { expandVariables } from '../config/variables.js';
import type { Env, Invocation } from '../core/invocation.js';
import { Secrets } from '../core/secrets.js';
import { getHomeFolder, NpmConfig, readSettingsText } from '../feeds/npm-config.js';
import { getVersionOnFeed } from '../ledger/labels.js';
import type { BuildState } from '../ledger/state.js';
import {
  filterEnvironment,
  findSettingsVariables,
  listWithheldLogins,
  type SettingsVariables,
  type StepVariables,
  toShiplaneVariables,
} from '../process/environment.js';
import { isSettingsFile, SETTINGS_FILES } from '../project/package-managers/list.js';
import type { Pipeline, StepContext } from './context.js';
import { requirePublishedRelease } from './feed-packages.js';
import { listFiles } from './outputs.js';

/**
 * All of a command's environment. `written` is its `env` in the pipeline file, and `source` the root of the source
 * that it runs in.
 */
export async function buildStepEnvironment(
  pipeline: Pipeline,
  values: StepVariables,
  written: Record<string, string>,
  source?: string,
): Promise<Env> {
  const settings = await readSettingsVariables(pipeline, source);
  const added = expandCommandVariables(pipeline, written, toShiplaneVariables(values));
  for (const name of settings.credentials) pipeline.secrets.add(added[name]);
  const env = { ...filterEnvironment(pipeline.env, pipeline.config, settings), ...added };
  return { ...env, SHIPLANE_WITHHELD: listWithheldLogins(pipeline.env, env, settings).join(' ') || undefined };
}

/** The variables that the settings of the machine, the user, the pipeline's project and all of `source` name. */
export async function readSettingsVariables(
  invocation: Invocation & { config: Config },
  source?: string,
): Promise<SettingsVariables> {
  const { env, secrets, config } = invocation;
  // A command can print the logins in the user's .npmrc, which this makes known as secrets.
  const npm = await NpmConfig.load(invocation, config.folder);
  const folders = [getHomeFolder(env), ...npm.files.map(dirname), ...(source ? [source] : [])];
  const files = new Set([
    ...npm.files,
    ...folders.flatMap((folder) => SETTINGS_FILES.map((name) => join(folder, name))),
    ...(source ? (await listFiles(source)).filter(isSettingsFile).map((file) => join(source, file)) : []),
  ]);
  const texts = Object.entries(env).flatMap(([name, value]) => (/^npm_config_/i.test(name) ? `${name}=${value}` : []));
  // A test's fixture may be unreadable on purpose, and then no package manager reads it either.
  for (const file of files) texts.push(await readSettingsText(file).catch(() => ''));
  const settings = findSettingsVariables(texts);
  for (const name of settings.credentials) secrets.add(env[name]);
  return settings;
}

/** A command's `env`, which may use Shiplane's `own` variables and cannot replace them. Its secrets are masked. */
export function expandCommandVariables(
  { env, secrets }: Pipeline,
  written: Record<string, string>,
  own: Record<string, string>,
): Record<string, string> {
  // Without CI, test runners watch for edits and installers ask questions.
  const ci = { CI: env.CI ?? 'true' };
  const added = expandVariables(written, { ...env, ...ci, ...own });
  Secrets.fromEnv(added).watch((secret) => secrets.add(secret));
  return { ...ci, ...added, ...own };
}

/** The SHIPLANE_* values for a step's command. `feed` is where its packages come from, if it installs any. */
export function getStepVariables(
  { pipeline, state, step }: StepContext,
  edition?: string,
  feed?: string,
): StepVariables {
  return {
    product: state.build.product,
    version: state.build.version,
    build: state.build.number,
    packageVersion: getVersionOnFeed(pipeline.config, state, feed),
    edition,
    platform: step.platform,
    packages: step.stage === 'build' ? undefined : listStepPackageNames(state, edition, feed),
  };
}

/** The edition's packages. With no edition, all that the feed has. */
function listStepPackageNames(state: BuildState, edition: string | undefined, feed: string | undefined): string[] {
  const built = state.packages.filter((pkg) => edition === undefined || pkg.edition === edition);
  const packages = feed && edition === undefined ? requirePublishedRelease(state, feed).packages : built;
  return [...new Set(packages.map(({ name }) => name))].sort();
}
