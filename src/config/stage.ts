/** The feeds that a build reaches with no person's help. */
export type AutomaticFeed = 'internal' | 'qe';

/** The smallest piece of work that has its own result, log and lease. */
export interface Step {
  /** The stage's name, then the platform if it has one: `build/ce`, `build/linux/ce`, `unit/node/source`. */
  id: string;
  stage: string;
  edition?: string;
  platform?: string;
  phase?: 'source' | 'package' | 'coverage';
  suite?: string;
  /** The least line coverage that passes, in percent. */
  threshold?: number;
}

/** A command of the user's, as the pipeline file gives it. */
export interface UserCommand {
  run?: string;
  build?: string;
  packages?: unknown;
  cwd?: string;
  env: Record<string, string>;
}

/** What is said of a stage in plain data. `StageDefinition` adds its steps, and `Stage` the code that runs them. */
export interface StageInfo {
  /** Its name in gates, step ids and the store. */
  name: string;
  /** What messages call it: "unit tests". */
  title: string;
  /** Its heading in a narrow table. Default: `name`. */
  shortName?: string;
  /** The `shiplane` command that runs this stage alone. */
  cli?: {
    name: string;
    summary: string;
    examples: string[];
    flags: ('edition' | 'platform' | 'suite' | 'retries' | 'targets-only')[];
  };
  /** For a stage that the pipeline file adds: the stage or feed that it comes right after. */
  after?: string;
  /** Whether the feeds after it require it, unless they list their own `requires`. `past-qe`: all feeds but the automatic. */
  inDefaultGate: boolean | 'past-qe';
  /** It runs only when asked for, so a build is not shown as waiting for it. */
  manual?: boolean;
  /** Its steps make the build's packages, so an edit of the pipeline file adds none to a build that exists. */
  hasFixedSteps?: boolean;
  /** Its command also promotes to this feed, once every step has passed. */
  promotesTo?: AutomaticFeed;
  /** For the stage that chooses versions: the values that `versions.bump` may have. */
  bumpSources?: string[];
}

export function isAutomaticFeed(name: string): name is AutomaticFeed {
  return name === 'internal' || name === 'qe';
}

export function isStage({ runOrder }: { runOrder: string[] }, name: string): boolean {
  return runOrder.includes(name) && !isAutomaticFeed(name);
}

/** Takes a stage's name, or that of its command. */
export function findStage<Stage extends StageInfo>(stages: readonly Stage[], name: string): Stage | undefined {
  return stages.find((stage) => stage.name === name) ?? stages.find((stage) => stage.cli?.name === name);
}

/** Where a stage or feed comes in the pipeline. Any other name comes after them all. */
export function getRunPosition({ runOrder }: { runOrder: string[] }, name: string): number {
  return [...runOrder, name].indexOf(name);
}

type StageOrder = { runOrder: string[]; stageDefinitions: readonly StageInfo[] };

/** What `run` takes, in order: the automatic feeds, and every stage that is not manual. */
export function listAutomaticOrder({ runOrder, stageDefinitions }: StageOrder): string[] {
  return runOrder.filter((name) => !findStage(stageDefinitions, name)?.manual);
}

/** What a validation runs: all that `run` takes before qe. */
export function listValidationOrder(config: StageOrder): string[] {
  const names = listAutomaticOrder(config);
  return names.slice(0, names.indexOf('qe'));
}

/** What follows `shiplane` to run one stage. */
export function getStageCommand({ name, cli }: StageInfo): string {
  return cli?.name ?? `stage ${name}`;
}
