import { dirname } from 'node:path';
import type { NamedKind } from '../core/error-codes.js';
import { badInput } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import { didYouMean } from '../core/text.js';
import type { StoreLocation } from '../store/store.js';
import { type LineConfig, resolveLine } from './line.js';
import type { ParsedConfig } from './schema.js';
import { checkEditions } from './sections/editions.js';
import { checkFeeds, type FeedConfig, listFeedNames, resolveFeeds } from './sections/feeds.js';
import { checkFunctional } from './sections/functional.js';
import { checkGitHub } from './sections/github.js';
import { type CustomStageConfig, checkCustomStages, findStageNameProblem } from './sections/stages.js';
import { resolveStore } from './sections/store.js';
import { checkUnit, selectUnitEditions } from './sections/unit.js';
import { checkVersions } from './sections/versions.js';
import type { AutomaticFeed, StageInfo, Step, UserCommand } from './stage.js';
import type { ConfigProblem } from './values.js';

/** A pipeline file with every default filled in. Times are in milliseconds. */
export interface Config<Stage extends StageDefinition = StageDefinition>
  extends Omit<ParsedConfig, 'store' | 'feeds' | 'line' | 'stages'>,
    LineConfig {
  /** The absolute path of the pipeline file. */
  file: string;
  /** Its folder, from which paths on disk count. */
  folder: string;
  store: StoreLocation;
  feeds: FeedConfig[];
  /** In a validation, the variables with the real feeds' credentials. They are still masked and kept from commands. */
  skippedTokenEnvs?: string[];
  /** The stages that it configures, in order. */
  stages: string[];
  /** The file's `stages`. */
  customStages?: CustomStageConfig[];
  /** Every stage, configured or not, and the automatic feeds between them, in order. Manual ones are among them. */
  runOrder: string[];
  /** Every stage, configured or not. */
  stageDefinitions: readonly Stage[];
}

/** What the config, the ledger, the views and the workflows know of a stage. `Stage` in `engine/` adds how it runs. */
export interface StageDefinition extends StageInfo {
  isConfigured(config: ParsedConfig): boolean;
  planSteps(config: Config, editions: string[]): Step[];
  /** The bytes that a step's result is about. It counts for no others. */
  inputs(step: Step): ('source' | 'packages')[];
  /** Whether `step` may start only once `earlier` has passed. */
  dependsOn?(step: Step, earlier: Step): boolean;
  /** The feed that the build must have reached before a step can run. */
  requiredFeed?(step: Step): AutomaticFeed | undefined;
  /** The user's commands that a step runs. Its CI job gets the variables that they read. */
  commands(config: Config, step: Step): UserCommand[];
  /** Whether it cannot run for a build that was imported without its source. Default: it cannot. */
  needsSource?(config: Config): boolean;
  /** What its CI jobs need. A stage without this has no jobs of its own. */
  job?(config: Config): {
    /** One job for each of these, or else a single job. With `edition`, each step that has a platform is a job of its own. */
    per?: 'edition' | 'platform';
    /** The feeds that it installs from. */
    reads?: AutomaticFeed[];
    /** Whether it logs in to other machines. */
    ssh?: boolean;
  };
}

/** The stages and automatic feeds in order. A function gives the stages that a pipeline file adds. */
export type PipelineList<Stage extends StageDefinition = StageDefinition> = readonly (
  | Stage
  | AutomaticFeed
  | ((config: ParsedConfig) => Stage[])
)[];

export function resolveConfig<Stage extends StageDefinition>(
  parsed: ParsedConfig,
  file: string,
  env: Env,
  list: PipelineList<Stage>,
): Config<Stage> {
  const folder = dirname(file);
  const pipeline = insertAddedStages(list, parsed);
  const stageDefinitions = pipeline.filter((entry) => typeof entry !== 'string');
  const stages = namesOf(stageDefinitions.filter((stage) => stage.isConfigured(parsed)));
  const feeds = resolveFeeds(parsed.feeds, pipeline, stages);
  // A stage cannot promote to a feed that also waits for a later stage.
  const waitsForLater = ({ name, promotesTo }: Stage): boolean =>
    feeds.some(
      (feed) => feed.name === promotesTo && feed.requires.some((need) => stages.indexOf(need) > stages.indexOf(name)),
    );
  return {
    ...parsed,
    file,
    folder,
    stages,
    customStages: parsed.stages,
    stageDefinitions: stageDefinitions.map((stage) =>
      waitsForLater(stage) ? { ...stage, promotesTo: undefined } : stage,
    ),
    runOrder: pipeline.map((entry) => (typeof entry === 'string' ? entry : entry.name)),
    ...resolveLine(parsed, folder, env),
    store: resolveStore(parsed.store, folder),
    feeds,
  };
}

/** Puts each stage of the pipeline file right after the one that it names, in the file's order. */
function insertAddedStages<Stage extends StageDefinition>(
  list: PipelineList<Stage>,
  parsed: ParsedConfig,
): (Stage | AutomaticFeed)[] {
  const known = { builtIn: list.filter((entry) => typeof entry === 'object'), feeds: listFeedNames(parsed.feeds) };
  const added = list.flatMap((entry) => (typeof entry === 'function' ? entry(parsed) : []));
  const left = new Set(added.filter(({ name }) => !findStageNameProblem(name, known)));
  const takeFollowers = (name: string): Stage[] =>
    [...left].flatMap((stage) =>
      stage.after === name && left.delete(stage) ? [stage, ...takeFollowers(stage.name)] : [],
    );
  const ordered = list.flatMap((entry): (Stage | AutomaticFeed)[] =>
    typeof entry === 'function' ? [] : [entry, ...takeFollowers(typeof entry === 'string' ? entry : entry.name)],
  );
  // What is left after the other feeds' stages follows nothing known, which `checkConfig` reports.
  return [...ordered, ...known.feeds.flatMap(takeFollowers), ...left];
}

/** Finds the problems that involve more than one section. */
export function checkConfig(config: Config): ConfigProblem[] {
  const editions = namesOf(config.editions);
  const platforms = namesOf(config.platforms);
  const builtIn = config.stageDefinitions.filter(({ after }) => after === undefined);
  const known = { builtIn, configured: config.stages, feeds: namesOf(config.feeds), editions, platforms };
  return [
    ...checkCustomStages(config.customStages ?? [], known),
    ...checkVersions(
      config.versions,
      builtIn.flatMap(({ bumpSources = [] }) => bumpSources),
    ),
    ...checkEditions(config.editions, platforms),
    ...checkUnit(config.unit, editions, platforms),
    ...checkFunctional(config, platforms),
    ...checkGitHub(config.github, editions, namesOf(config.feeds)),
    ...checkFeeds(config.feeds, config, editions),
  ];
}

/** The pipeline with only these editions, and without what belongs to the others. */
export function selectEditions<T extends Config>(config: T, editions: Config['editions']): T {
  return { ...config, editions, unit: config.unit && selectUnitEditions(config.unit, namesOf(editions)) };
}

export function namesOf(entries: readonly { name: string }[]): string[] {
  return entries.map((entry) => entry.name);
}

/** The feed, edition, platform or suite that a user named. */
export function findNamed<T extends { name: string }>(entries: readonly T[], what: NamedKind, name: string): T {
  const found = entries.find((entry) => entry.name === name);
  if (found) return found;
  throw badInput(`unknown-${what}`, `The pipeline has no ${what} "${name}"`, didYouMean(name, namesOf(entries)));
}
