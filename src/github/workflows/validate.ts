import type { PlatformConfig } from '../../config/sections/platforms.js';
import { checkMatrixSize, hostedRunner, isHosted, type Runner, runnerFor } from '../runners.js';
import { isUsedByValidation } from '../validation-config.js';
import { accessFor } from './github-access.js';
import { checkOut, install, isOwnSource, script, setUp, shiplane } from './job.js';
import { expression, literal, literalRunner, quoted, type Workflow, type WorkflowJob } from './syntax.js';
import type { Template } from './template.js';
import { passToCells, passVariables, readBy, settingOf } from './variables.js';

/** Dependabot's pull requests get no secrets either. */
const FROM_OUTSIDE =
  "github.event_name == 'pull_request' && (github.event.pull_request.head.repo.full_name != github.repository || github.event.pull_request.user.login == 'dependabot[bot]')";

/** The workflow that tries a pull request. It never uses `pull_request_target`, which would lend a fork the secrets. */
export function validateWorkflow(template: Template): Workflow {
  return {
    name: `${template.name} validation`,
    on: {
      pull_request: {},
      merge_group: {},
      workflow_dispatch: {
        inputs: {
          changes: { description: 'PROJECT=REF, or several with spaces between', type: 'string', required: true },
        },
      },
    },
    concurrency: {
      group: expression("format('{0} {1}', github.workflow, github.event.pull_request.number || github.run_id)"),
      'cancel-in-progress': true,
    },
    env: { SHIPLANE_CONFIG: literal(template.path) },
    jobs: { validate: trustedJob(template), fork: forkJob(template), validated: resultJob(template) },
  };
}

/** Every job builds every edition, so the platforms of one runner share a job. */
function byRunner(
  platforms: PlatformConfig[],
  runnerOf: (platform: PlatformConfig) => Runner,
): { runsOn: Runner; platforms: PlatformConfig[] }[] {
  const jobs = new Map<string, { runsOn: Runner; platforms: PlatformConfig[] }>();
  for (const platform of platforms) {
    const runsOn = runnerOf(platform);
    const sharing = jobs.get(String(runsOn))?.platforms ?? [];
    jobs.set(String(runsOn), { runsOn, platforms: [...sharing, platform] });
  }
  checkMatrixSize('validate', jobs.size);
  return [...jobs.values()];
}

function labelOf(platforms: PlatformConfig[]): string {
  return platforms.map(({ name }) => name).join(' ');
}

function spread(id: string, jobs: ReturnType<typeof byRunner>): Pick<WorkflowJob, 'name' | 'runs-on' | 'strategy'> {
  const include = jobs.map(({ runsOn, platforms }) => ({
    platforms: labelOf(platforms),
    runsOn: literalRunner(runsOn),
  }));
  return {
    name: `${id} ${expression('matrix.platforms')}`,
    'runs-on': expression('matrix.runsOn'),
    strategy: { 'fail-fast': false, matrix: { include } },
  };
}

function validateScript(...flags: string[]): string {
  return script(
    'set -f',
    `flags=(${flags.join(' ')})`,
    'for platform in $PLATFORMS; do flags+=("--platform=$platform"); done',
    'for change in ${CHANGES:-}; do flags+=("--change=$change"); done',
    'exec shiplane validate "${flags[@]}"',
  );
}

function loadingVariables({ variables }: Template): string[] {
  return variables.filter(({ path }) => isUsedByValidation(path)).map(({ name }) => name);
}

function commandVariables({ config: { editions, unit } }: Template, platforms: PlatformConfig[]): string[] {
  return readBy(...editions, unit?.source, unit?.package, unit?.coverage, ...platforms);
}

/** Named, the pipeline's repository is checked out wherever this file is copied to. */
function pipelineRepository(template: Template): string | undefined {
  const repository = template.config.github?.repository;
  return repository && !isOwnSource(template) ? settingOf(repository) : undefined;
}

function trustedJob(template: Template): WorkflowJob {
  const { config } = template;
  const jobs = byRunner(config.platforms, (platform) => runnerFor(config, platform));
  const access = accessFor(template, ['fetch', 'checks', 'pulls']);
  const repository = pipelineRepository(template);
  const cells = jobs.map(({ platforms }): [string, string[]] => [
    labelOf(platforms),
    commandVariables(template, platforms),
  ]);
  const env = {
    ...passToCells('matrix.platforms', cells),
    ...passVariables(loadingVariables(template)),
    ...access.env,
    PLATFORMS: expression('matrix.platforms'),
    CHANGES: expression('inputs.changes'),
  };
  const atHome = config.github?.repository && `github.repository == ${quoted(config.github.repository)}`;
  return {
    ...spread('validate', jobs),
    if: expression(`!(${FROM_OUTSIDE})`),
    permissions: { contents: 'read', ...access.permissions },
    steps: [
      ...access.steps,
      checkOut({ history: isOwnSource(template), repository, token: repository && access.token }),
      ...install(template, { registry: true }),
      shiplane('Check the workflows', 'workflow --check', undefined, {
        if: repository && atHome && !repository.includes('${{') ? expression(atHome) : undefined,
      }),
      ...setUp(template),
      { name: 'Validate', env, run: validateScript() },
    ],
  };
}

/** It names no secret, and stays off the team's own runners, which may hold some. */
function forkJob(template: Template): WorkflowJob {
  const { platforms } = template.config;
  const runnerOf = (platform: PlatformConfig): Runner => {
    const usual = runnerFor(template.config, platform);
    return isHosted(usual) ? usual : hostedRunner(platform);
  };
  const portable = platforms.filter(({ runsOn }) => runsOn === undefined || isHosted(runsOn));
  const chosen = portable.length > 0 ? portable : platforms;
  const variables = passVariables([...loadingVariables(template), ...commandVariables(template, chosen)], 'fork');
  return {
    ...spread('fork', byRunner(chosen, runnerOf)),
    if: expression(FROM_OUTSIDE),
    permissions: { contents: 'read' },
    steps: [
      checkOut({ history: isOwnSource(template), repository: pipelineRepository(template) }),
      ...install(template, { registry: true }),
      ...setUp(template, []),
      {
        name: 'Validate',
        env: { ...variables, PLATFORMS: expression('matrix.platforms') },
        run: validateScript('--fork'),
      },
    ],
  };
}

/** One name for branch protection to require. It always runs, because a skipped job counts as a pass there. */
function resultJob({ settings }: Template): WorkflowJob {
  return {
    needs: ['validate', 'fork'],
    if: expression('always()'),
    'runs-on': literalRunner(settings.runsOn),
    permissions: {},
    steps: [
      {
        env: { OWN: expression('needs.validate.result'), FORK: expression('needs.fork.result') },
        run: '[ "$OWN" = success ] || [ "$FORK" = success ]',
      },
    ],
  };
}
