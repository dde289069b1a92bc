import { type FeedConfig, listSecretVariables } from '../../config/sections/feeds.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { usesSeq } from '../../packages/labels.js';
import { saveStep } from './actions.js';
import { readsHistory, type WorkflowInput } from './input.js';
import { createStoreJob, type JobRequirements, shiplaneStep } from './job.js';
import { isEmbeddedOnRunners, isFeedNeeded, usesArtifacts } from './store.js';
import {
  escapeRunner,
  expression,
  joinScriptLines,
  quoteInExpression,
  type Variables,
  type Workflow,
  type WorkflowJob,
  type WorkflowStep,
} from './syntax.js';
import { secret, tokenCommandVariables, webhookSecrets } from './variables.js';

/**
 * The feeds to which a person promotes. Internal or qe is among them if it waits for an approval. One from which nobody
 * could install is not, unless a release has to pass it.
 */
export function listManualFeeds(input: WorkflowInput): FeedConfig[] {
  return input.config.feeds
    .filter((feed) => needsApproval(feed) || !isAutomaticFeed(feed.name))
    .filter((feed) => !isEmbeddedOnRunners(input, feed) || isFeedNeeded(input, feed));
}

export function needsApproval(feed: FeedConfig): boolean {
  return feed.requires.includes('approval');
}

const RESTAGE_INPUT = { description: 'Stage anew, after a stage was rejected on npm', type: 'boolean', default: false };
/** With no bucket, only what a job records reaches later runs. */
const REJECT_INPUT = { description: 'To reject the build for good instead, say why', type: 'string' };
const REJECT = 'if [ "$REJECT" ]; then exec shiplane reject --note="$REJECT" -- "$BUILD"; fi';
const IS_REJECTION = '!inputs.dry-run && inputs.reject';

/**
 * The form that promotes a build. It has no `concurrency`, which would drop all but one of the runs that wait:
 * promotions take turns through the store's leases, or else in `restore`.
 */
export function promoteWorkflow(input: WorkflowInput): Workflow {
  const feeds = listManualFeeds(input);
  const options = feeds.map(({ name }) => name);
  const jobId = (name: string): string => `to-${name.replaceAll('.', '_dot_')}`;
  const title = "format('{0} {1} to {2}', inputs.dry-run && 'Dry run:' || 'Promote', inputs.build, inputs.feed)";
  const mayReject = usesArtifacts(input);
  return {
    name: `${input.name} promotion`,
    'run-name': expression(mayReject ? `${IS_REJECTION} && format('Reject {0}', inputs.build) || ${title}` : title),
    on: {
      workflow_dispatch: {
        inputs: {
          build: { description: 'The build number', type: 'string', required: true },
          feed: { description: 'The feed', type: 'choice', options, required: true },
          'dry-run': { description: 'Only show the plan', type: 'boolean', default: false },
          restage: feeds.some(({ staged }) => staged) ? RESTAGE_INPUT : undefined,
          reject: mayReject ? REJECT_INPUT : undefined,
        },
      },
    },
    jobs: {
      plan: planJob(input, feeds),
      ...Object.fromEntries(feeds.map((feed) => [jobId(feed.name), feedJob(input, feed)])),
    },
  };
}

const HIDE_IDENTITY =
  "unset ACTIONS_ID_TOKEN_REQUEST_URL # npm would refuse this job's identity, which lacks the environment";

/** This job has no environment, so it runs before the review and the reviewer can read its plan. */
function planJob(input: WorkflowInput, feeds: FeedConfig[]): WorkflowJob {
  const unmet = 'steps.plan.outputs.unmet';
  const build = expression('inputs.build');
  const plan = `shiplane promote --dry-run --to "$FEED"${formatRestageFlag(feeds)} -- "$BUILD" || [ $? = 3 ]`;
  const mayReject = usesArtifacts(input);
  const script = mayReject ? `${REJECT}; ${plan}` : plan;
  const needs: JobRequirements = {
    opens: feeds,
    github: ['fetch'],
    restore: { build, restage: restageVariable(feeds).RESTAGE },
  };
  const job = createStoreJob(input, needs, ({ all }): WorkflowStep[] => [
    {
      id: 'plan',
      // Only a role gives this job an identity.
      run: input.settings.awsRole ? joinScriptLines(HIDE_IDENTITY, script) : script,
      env: {
        ...tokenCommandVariables(input, feeds),
        ...all,
        ...selectedFeedSecrets(feeds),
        BUILD: build,
        FEED: expression('inputs.feed'),
        ...restageVariable(feeds),
        ...(mayReject && { REJECT: expression(`${IS_REJECTION} || ''`) }),
      },
    },
    {
      if: expression(`${unmet} != '' && ${unmet} != 'approval'`),
      run: 'echo "An approval would not open the gate, which needs $UNMET"; exit 3',
      env: { UNMET: expression(unmet) },
    },
    ...(mayReject ? [saveStep(input, IS_REJECTION)] : []),
  ]);
  // From here on the build is known by its id, so `latest` cannot become another one while the review waits.
  return { ...job, outputs: { build: expression('steps.plan.outputs.build') } };
}

/** The login of the chosen feed, unless that is kept behind the approval. A token that only reads never is. */
function selectedFeedSecrets(feeds: FeedConfig[]): Variables {
  const listOpen = (feed: FeedConfig): string[] =>
    listSecretVariables(feed).filter((name) => !needsApproval(feed) || name === feed.readTokenEnv);
  const entries = [...new Set(feeds.flatMap(listOpen))].map((name) => {
    const chosen = feeds
      .filter((feed) => listOpen(feed).includes(name))
      .map((feed) => `inputs.feed == ${quoteInExpression(feed.name)}`);
    // The job has this one anyway, and fetches with it.
    if (name === 'GITHUB_TOKEN') return [name, secret(name)];
    return [name, secret(name, (source) => `(${chosen.join(' || ')}) && ${source} || ''`)];
  });
  return Object.fromEntries(entries);
}

function formatRestageFlag(feeds: FeedConfig[]): string {
  return feeds.some(({ staged }) => staged) ? ' ${RESTAGE:+--restage}' : '';
}

function restageVariable(feeds: FeedConfig[]): { RESTAGE?: string } {
  return feeds.some(({ staged }) => staged) ? { RESTAGE: expression("inputs.restage && 'yes' || ''") } : {};
}

/** What a promotion that makes no tag does on GitHub. */
export function listPromotionUses(input: WorkflowInput, feed: FeedConfig): JobRequirements['github'] {
  return readsHistory(input, feed) ? ['fetch', 'checks'] : ['checks'];
}

function feedJob(input: WorkflowInput, feed: FeedConfig): WorkflowJob {
  const { config, settings } = input;
  const reviewed = needsApproval(feed) && settings.review;
  const isTagged = config.github?.release.feeds.includes(feed.name) || (feed.name === 'public' && config.versions?.tag);
  const BUILD = expression('needs.plan.outputs.build');
  const needs: JobRequirements = {
    publishes: [feed],
    github: isTagged ? ['fetch', 'release'] : listPromotionUses(input, feed),
    permissions: reviewed ? { actions: 'read' } : {},
    // Other promotions may have ended while this one waited for its review.
    restore: { build: BUILD, for: 'promote', restage: restageVariable([feed]).RESTAGE },
  };
  const job = createStoreJob(input, needs, ({ store, all }) => {
    const to = `"$BUILD" --to ${feed.name}`;
    const approve = reviewed
      ? shiplaneStep(`approve ${to} --review ${feed.name}`, { ...store, GITHUB_TOKEN: secret('GITHUB_TOKEN'), BUILD })
      : shiplaneStep(`approve ${to} --note "Workflow run $GITHUB_RUN_ID"`, { ...store, BUILD });
    const promote = (flag: string): WorkflowStep =>
      shiplaneStep(`promote ${to} ${flag}${formatRestageFlag([feed])}`, {
        ...all,
        ...webhookSecrets(input),
        BUILD,
        ...restageVariable([feed]),
      });
    return [
      ...(needsApproval(feed) ? [approve] : []),
      // A runner that dies uploads nothing, so the number for `{seq}` is saved before the feed sees it.
      ...(usesArtifacts(input) && usesSeq(feed.version) ? [promote('--reserve'), saveStep(input)] : []),
      promote('--yes'),
    ];
  });
  return {
    needs: ['plan'],
    if: expression(
      `!inputs.dry-run && ${usesArtifacts(input) ? '!inputs.reject && ' : ''}inputs.feed == ${quoteInExpression(feed.name)}`,
    ),
    ...job,
    'runs-on': escapeRunner(settings.promoteRunsOn ?? settings.runsOn),
    environment: needsApproval(feed) ? feed.name : undefined,
  };
}
