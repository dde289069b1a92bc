// The steps that all jobs share, as local actions: that keeps the workflows short enough to review.
import type { WorkflowInput } from './input.js';
import { usesArtifacts } from './store.js';
import { type Action, escapeExpressions, expression, joinScriptLines, type WorkflowStep } from './syntax.js';
import { secret } from './variables.js';
import { getInstallFolder, getInstallKind, SUPPORT_FOLDER } from './vendor.js';

export function listActions(input: WorkflowInput): Record<string, Action> {
  const folder = getActionFolder(input);
  return { [folder]: installAction(input), ...(usesArtifacts(input) && { [`${folder}/save`]: SAVE_ACTION }) };
}

function getActionFolder({ name }: WorkflowInput): string {
  return `${SUPPORT_FOLDER}/${name}`;
}

interface InstallStepOptions {
  /** Includes Verdaccio for embedded feeds, which is most of the download. */
  registry: boolean;
  /** Any job can write to a cache, so the one that publishes a release reads none. */
  cache?: boolean;
  /** Whether it fills the store from the artifacts of this run's earlier jobs. */
  restore?: boolean;
  /** For a registry from which `install` comes. */
  secrets?: string[];
}

export function installStep(input: WorkflowInput, options: InstallStepOptions): WorkflowStep {
  const { registry, restore, cache = true, secrets = input.settings.setupSecrets } = options;
  const given = { ...(registry && { optional: 'include' }), ...(!cache && { cache: '' }), ...(restore && { restore }) };
  const needsLogin = getInstallKind(input) === 'download' && secrets.length > 0;
  return {
    uses: `./${getActionFolder(input)}`,
    with: Object.keys(given).length > 0 ? given : undefined,
    env: needsLogin ? Object.fromEntries(secrets.map((name) => [name, secret(name)])) : undefined,
  };
}

function installAction(input: WorkflowInput): Action {
  const { node, install } = input.settings;
  const folder = getInstallFolder(input);
  // A git dependency is built by its scripts.
  const flags = `${getInstallKind(input) === 'git' ? '' : '--ignore-scripts '}"--$OPTIONAL=optional" --no-audit`;
  const script =
    install === undefined
      ? [`npm ci --prefix ${folder} ${flags}`]
      : [
          `if [ -e .npmrc ]; then cp .npmrc ${folder}; fi # npm reads only the one beside package.json`,
          // On Windows, npm 10 takes `install --prefix` to mean the current folder's package.
          `cd ${folder}`,
          'if [ -e package-lock.json ]; then how=ci; else how=install; fi',
          `npm "$how" --workspaces=false ${flags}`,
        ];
  // These files make the cache's key, and a cache is never added to: so the larger install needs a key of its own.
  const keyFiles = `${folder}/*${expression("inputs.optional == 'omit' && '.json' || ''")}`;
  return {
    name: 'Install Shiplane',
    description: 'Puts shiplane on the PATH',
    inputs: {
      optional: { description: 'omit or include the embedded registry', default: 'omit' },
      cache: { description: 'npm, or nothing for no cache', default: 'npm' },
      ...(usesArtifacts(input) && {
        restore: { description: "Fill the store from this run's artifacts", default: '' },
      }),
    },
    steps: [
      {
        uses: 'actions/setup-node@v6',
        // It asks npm for the cache's folder, which fails in a repository whose `devEngines` wants another npm or Node.
        env: { npm_config_global: 'true' },
        with: {
          'node-version': escapeExpressions(node),
          'package-manager-cache': false,
          cache: expression('inputs.cache'),
          'cache-dependency-path': keyFiles,
        },
      },
      {
        env: { OPTIONAL: expression('inputs.optional') },
        run: joinScriptLines(...script, `echo "$GITHUB_WORKSPACE/${folder}/node_modules/.bin" >> "$GITHUB_PATH"`),
      },
      ...(usesArtifacts(input) ? RESTORE_STEPS : []),
    ],
  };
}

const RESTORE_STEPS: WorkflowStep[] = [
  {
    if: expression('inputs.restore'),
    uses: 'actions/download-artifact@v8',
    with: { pattern: 'shiplane-*.tar.gz', path: `${expression('runner.temp')}/artifacts`, 'merge-multiple': true },
  },
  { if: expression('inputs.restore'), run: 'shiplane restore --from "$RUNNER_TEMP/artifacts"' },
];

const SAVE_ACTION: Action = {
  name: 'Save the store',
  description: 'Uploads what the job has added to the store',
  steps: [
    { id: 'save', run: 'shiplane save' },
    {
      if: expression('steps.save.outputs.file'),
      uses: 'actions/upload-artifact@v7',
      with: { path: expression('steps.save.outputs.file'), archive: false },
    },
  ],
};

export function saveStep(input: WorkflowInput, condition?: string): WorkflowStep {
  return { if: condition && expression(condition), uses: `./${getActionFolder(input)}/save` };
}
