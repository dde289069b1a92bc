import { findNamed, namesOf, type StageDefinition } from '../../config/config.js';
import type { FeedConfig } from '../../config/sections/feeds.js';
import { listWebhookVariables } from '../../config/sections/notify.js';
import { getVersionSettings } from '../../config/sections/versions.js';
import { findStage, getStageCommand, isAutomaticFeed, type Step } from '../../config/stage.js';
import { isNpmjs } from '../../packages/npmjs.js';
import { getJobCell, groupStepsByJob } from '../matrix-jobs.js';
import { checkMatrixSize } from '../runners.js';
import { installStep } from './actions.js';
import { listPushBranches, WORKFLOW_TOKEN_ENV, type WorkflowInput } from './input.js';
import {
  checkoutStep,
  createStoreJob,
  isSourceInPipelineRepository,
  type JobRequirements,
  planGitHubAccess,
  shiplaneStep,
} from './job.js';
import { listPromotionUses } from './promote.js';
import { usesArtifacts } from './store.js';
import {
  escapeRunner,
  expression,
  joinScriptLines,
  RepositoryValue,
  type Variables,
  type Workflow,
  type WorkflowJob,
  type WorkflowStep,
} from './syntax.js';
import {
  listVariablesReadBy,
  passLoadingVariables,
  passVariablesPerEntry,
  secret,
  webhookSecrets,
} from './variables.js';

const BUILD = expression('needs.scrape.outputs.build');
/** A job is skipped when it has nothing to do, and by default that would skip every job after it. */
const NONE_FAILED = "!cancelled() && !contains(needs.*.result, 'failure') && !contains(needs.*.result, 'cancelled')";

const EVERY_15_MINUTES = '7,22,37,52 * * * *';
const FORCE_INPUT = { description: 'Make a new build even if nothing has changed', type: 'boolean', default: false };
const POLL_INPUT = { description: 'Only look for commits, as the schedule does', type: 'boolean', default: false };

/** A waiting run is dropped for a newer one of its line, which sees the same commits. A run that a person asked for is not. */
function takeTurns(input: WorkflowInput): Workflow['concurrency'] {
  const isAskedFor = `github.event_name == 'workflow_dispatch'${pollsLines(input) ? ' && !inputs.poll' : ''}`;
  const line = `${takesBranchInput(input) ? 'inputs.branch || ' : ''}github.ref`;
  return {
    group: expression(`format('{0} {1}', github.workflow, ${isAskedFor} && github.run_id || ${line})`),
    'cancel-in-progress': false,
  };
}

function getSchedule(input: WorkflowInput): string | undefined {
  // Only the commits of other repositories come with no push to this one.
  const { schedule = isSourceInPipelineRepository(input) ? 'none' : EVERY_15_MINUTES } = input.settings;
  return schedule === 'none' ? undefined : schedule;
}

function pollsLines(input: WorkflowInput): boolean {
  return input.config.source.branches !== undefined && getSchedule(input) !== undefined;
}

/** The branch of a run says nothing of lines that are another repository's branches. */
function takesBranchInput({ config: { source } }: WorkflowInput): boolean {
  return source.branches !== undefined && source.repo !== undefined;
}

/** The workflow that takes a commit through every automatic stage. */
export function pipelineWorkflow(input: WorkflowInput): Workflow {
  const [branches, schedule] = [listPushBranches(input), getSchedule(input)];
  const branchInput = {
    description: `The branch of the source to build. Default: ${input.config.branch ?? 'its HEAD'}`,
    type: 'string',
  };
  // With artifacts every run has a build of its own, so there is nothing to force and no need to wait.
  const artifacts = usesArtifacts(input);
  const manual = listManualStages(input);
  const jobs: Workflow['jobs'] = { scrape: scrapeJob(input) };
  for (const [id, job] of Object.entries(stageJobs(input)))
    jobs[id] = { ...job, needs: Object.keys(jobs), if: expression(`${NONE_FAILED} && ${job.if}`) };
  if (reportsChecks(input) || listWebhookVariables(input.config).length > 0)
    jobs.announce = announceJob(input, Object.keys(jobs));
  // No stage's name starts with `_`.
  if (pollsLines(input)) jobs._lines = pollLinesJob(input);
  return {
    name: `${input.name} pipeline`,
    on: {
      push: branches.length > 0 ? { branches } : undefined,
      schedule: schedule && [{ cron: schedule }],
      workflow_dispatch: {
        inputs: {
          build: { description: 'A build to go on with. Default: a new one', type: 'string' },
          force: artifacts ? undefined : FORCE_INPUT,
          branch: takesBranchInput(input) ? branchInput : undefined,
          poll: pollsLines(input) ? POLL_INPUT : undefined,
          ...(manual.length > 0 && {
            stage: { description: `A manual stage to run: ${manual.join(', ')}`, type: 'string' },
          }),
        },
      },
    },
    concurrency: artifacts ? undefined : takeTurns(input),
    env: takesBranchInput(input) ? { SHIPLANE_BRANCH: expression('inputs.branch') } : undefined,
    jobs,
  };
}

/** GitHub runs a schedule on the default branch only, so that run starts one for each other line. */
function pollLinesJob(input: WorkflowInput): WorkflowJob {
  const access = planGitHubAccess(input, input.config.source.repo ? ['fetch'] : []);
  const env = { ...passLoadingVariables(input, true, []), ...access.env, [WORKFLOW_TOKEN_ENV]: secret('GITHUB_TOKEN') };
  return {
    name: 'poll the other lines',
    if: expression("github.event_name == 'schedule'"),
    'runs-on': escapeRunner(input.settings.runsOn),
    permissions: { contents: 'read', actions: 'write' },
    steps: [
      checkoutStep({ history: !input.config.source.repo }),
      installStep(input, { registry: false }),
      ...access.steps,
      shiplaneStep('dispatch', env, { name: 'Start a run for each other line' }),
    ],
  };
}

function reportsChecks({ config }: WorkflowInput): boolean {
  return config.github !== undefined && config.github.checks !== 'none';
}

function scrapeJob(input: WorkflowInput): WorkflowJob {
  const matrices = listJobStages(input).flatMap((stage) =>
    [...groupStepsByJob(input.config, stage).keys()].map((job) => `${job}-matrix`),
  );
  const outputs = ['build', 'pending', ...matrices].map((name) => [name, expression(`steps.plan.outputs.${name}`)]);
  const artifacts = usesArtifacts(input);
  const needs: JobRequirements = {
    github: ['fetch', 'checks'],
    reads: listFeedsNeedingLogin(input),
    // An old run that is run again would see its own old commit, or its manifest, as a change and make it the latest
    // build. With artifacts it keeps its old number too.
    ref: artifacts ? undefined : expression("github.run_attempt != 1 && github.ref || ''"),
    restore: { build: expression('inputs.build'), for: 'pipeline' },
  };
  const job = createStoreJob(input, needs, ({ store, all }) => {
    const number = expression('steps.restore.outputs.number');
    // A second attempt must find the build that the first one forced.
    const force = expression("inputs.force && github.run_attempt == 1 && 'yes' || ''");
    // A timer must not run a failed build again and again until it passes by luck.
    const byEvent = "github.event_name != 'workflow_dispatch'";
    const isUnasked = pollsLines(input) ? `(${byEvent} || inputs.poll)` : byEvent;
    const skip = !artifacts && { SKIP_FAILED: expression(`${isUnasked} && github.run_attempt == 1 && 'yes' || ''`) };
    const build = artifacts ? number : expression('inputs.build || steps.scrape.outputs.build');
    const stage = listManualStages(input).length > 0 && { STAGE: expression('inputs.stage') };
    const flags = `${skip ? '${SKIP_FAILED:+--skip-failed} ' : ''}${stage ? '${STAGE:+--manual "$STAGE"} ' : ''}`;
    const isNew = expression('!inputs.build');
    return [
      artifacts
        ? shiplaneStep('scrape --number "$BUILD"', { ...all, BUILD: number }, { if: isNew })
        : shiplaneStep('scrape ${FORCE:+--force}', { ...all, FORCE: force }, { id: 'scrape', if: isNew }),
      shiplaneStep(`matrix ${flags}-- "$BUILD"`, { ...store, BUILD: build, ...skip, ...stage }, { id: 'plan' }),
      ...(reportsChecks(input) ? [announceStep(all, expression('steps.plan.outputs.build'))] : []),
    ];
  });
  return { ...job, outputs: Object.fromEntries(outputs) };
}

/** The feeds that a scrape asks for the last release. Anyone may read a public package on npmjs, so it needs no login. */
function listFeedsNeedingLogin({ config }: WorkflowInput): FeedConfig[] {
  const isOpen = ({ url, access, readTokenEnv }: FeedConfig): boolean =>
    url !== undefined && isNpmjs(url) && access !== 'restricted' && !readTokenEnv;
  const feeds = config.feeds.filter(
    (feed) => (feed.name === 'public' || feed.version === '{version}') && !isOpen(feed),
  );
  return getVersionSettings(config.versions) ? feeds : [];
}

function listJobStages({ config }: WorkflowInput): StageDefinition[] {
  return config.stageDefinitions.filter(({ name, job }) => job && config.stages.includes(name));
}

function listManualStages(input: WorkflowInput): string[] {
  return namesOf(listJobStages(input).filter(({ manual }) => manual));
}

/** The jobs of the stages and automatic feeds, in order. Each has the condition on which it has work. */
function stageJobs(input: WorkflowInput): Record<string, WorkflowJob> {
  const stages = listJobStages(input);
  const jobs = input.config.runOrder.flatMap((name) => {
    const stage = findStage(stages, name);
    if (stage)
      return [...groupStepsByJob(input.config, stage)].map(([id, steps]) => [id, matrixJob(input, stage, id, steps)]);
    const needsOwnJob = isAutomaticFeed(name) && !stages.some((stage) => getPromotedFeed(input, stage) === name);
    return needsOwnJob ? [[name, promotionJob(input, name)]] : [];
  });
  return Object.fromEntries(jobs);
}

/**
 * The feed to which the last of a stage's jobs promotes. With artifacts, jobs that run side by side do not see each
 * other's results. And a job that died after it had published to a registry would build other bytes when it is run again.
 */
function getPromotedFeed(input: WorkflowInput, stage: StageDefinition): string | undefined {
  const feed = input.config.feeds.find(({ name }) => name === stage.promotesTo);
  const steps = groupStepsByJob(input.config, stage).get(stage.name) ?? [];
  return usesArtifacts(input) && (feed?.url !== undefined || steps.length > 1) ? undefined : feed?.name;
}

function promotionJob(input: WorkflowInput, feed: string): WorkflowJob {
  const target = findNamed(input.config.feeds, 'feed', feed);
  return {
    if: `contains(fromJSON(needs.scrape.outputs.pending), '${feed}')`,
    ...createStoreJob(input, { publishes: [target], github: listPromotionUses(input, target) }, ({ all }) => [
      shiplaneStep(`run "$BUILD" --until ${feed}`, { ...all, BUILD }),
    ]),
  };
}

function matrixJob(input: WorkflowInput, stage: StageDefinition, id: string, steps: Step[]): WorkflowJob {
  const { config } = input;
  const { per, reads = [], ssh } = stage.job?.(config) ?? {};
  const isTargets = id !== stage.name;
  const entries = listMatrixVariables(input, stage, steps);
  checkMatrixSize(id, entries.length);
  const matrix = `fromJSON(needs.scrape.outputs.${id}-matrix)`;
  const entry = isTargets ? "format('{0} {1}', matrix.edition, matrix.platform)" : `matrix.${per}`;
  const flags = per ? ` --${per} "$CELL"${isTargets ? ' --platform "$TARGET" --targets-only' : ''}` : '';
  const feed = isTargets ? undefined : getPromotedFeed(input, stage);
  const hold = stage.promotesTo && !feed && !isTargets ? ' --no-promote' : '';
  const requirements: JobRequirements = {
    reads: reads.map((name) => findNamed(config.feeds, 'feed', name)),
    publishes: config.feeds.filter(({ name }) => name === feed),
    commands: true,
    variables: entries.flatMap(([, names]) => names),
  };
  const job = createStoreJob(input, requirements, ({ all }) => [
    ...(ssh ? [SSH_STEP] : []),
    shiplaneStep(`${getStageCommand(stage)} "$BUILD"${flags}${hold}`, {
      ...passVariablesPerEntry(entry, entries),
      ...all,
      BUILD,
      ...(per && { CELL: expression(`matrix.${per}`) }),
      ...(isTargets && { TARGET: expression('matrix.platform') }),
    }),
  ]);
  return {
    name: per ? `${stage.name} ${expression(entry)}` : stage.name,
    // An empty matrix is an error, where an empty job is only skipped.
    if: `${matrix}.include[0] != null`,
    ...job,
    'runs-on': expression('matrix.runsOn'),
    // Jobs that share a host would only wait for its lease.
    strategy: { 'fail-fast': false, 'max-parallel': ssh ? 1 : undefined, matrix: expression(matrix) },
  };
}

/** Each edition, target or platform that has a job for `steps`, and the variables that its commands read. */
function listMatrixVariables(
  { config }: WorkflowInput,
  stage: StageDefinition,
  steps: Step[],
): [entry: string, variables: string[]][] {
  const entries = new Map<string, string[]>();
  for (const step of steps) {
    const cell = getJobCell(config, stage, step);
    const entry = [cell.edition, cell.platform].filter(Boolean).join(' ');
    const platform = config.platforms.find(({ name }) => name === step.platform);
    const variables = listVariablesReadBy(...stage.commands(config, step), platform);
    entries.set(entry, [...(entries.get(entry) ?? []), ...variables]);
  }
  return [...entries];
}

const SSH_STEP: WorkflowStep = {
  name: 'Load the SSH key',
  env: {
    KEY: secret('SSH_PRIVATE_KEY'),
    KNOWN_HOSTS: new RepositoryValue(expression('vars.SSH_KNOWN_HOSTS'), { variables: ['SSH_KNOWN_HOSTS'] }),
  },
  run: joinScriptLines(
    'if [ -z "$KEY" ]; then exit 0; fi # this runner has its own',
    'mkdir -p ~/.ssh && printf \'%s\\n\' "$KNOWN_HOSTS" >> ~/.ssh/known_hosts',
    'eval "$(env -u KEY ssh-agent -s)"',
    "printf '%s\\n' \"$KEY\" | tr -d '\\r' | ssh-add -",
    'echo "SSH_AUTH_SOCK=$SSH_AUTH_SOCK" >> "$GITHUB_ENV"',
  ),
};

/** The jobs that run the product's code hold no GitHub token and no webhook, so this one reports for them. */
function announceJob(input: WorkflowInput, needs: string[]): WorkflowJob {
  const ran = needs.slice(1).map((id) => `needs.${id}.result != 'skipped'`);
  return {
    needs,
    if: expression(`!cancelled() && (${ran.join(' || ')})`),
    ...createStoreJob(input, { github: ['checks'] }, ({ all }) => [
      announceStep({ ...all, ...webhookSecrets(input) }, BUILD),
    ]),
  };
}

function announceStep(env: Variables, build: string): WorkflowStep {
  return shiplaneStep('announce "$BUILD"', { ...env, BUILD: build }, { 'continue-on-error': true });
}
