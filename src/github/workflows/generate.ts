import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { listSecretVariables } from '../../config/sections/feeds.js';
import { isAutomaticFeed } from '../../config/stage.js';
import { badInput } from '../../core/errors.js';
import { oneLine } from '../../core/text.js';
import { isNpmjs } from '../../packages/npmjs.js';
import { isHosted } from '../runners.js';
import { listActions } from './actions.js';
import { getWorkflowPath, VARIABLE_PLACEHOLDER, type WorkflowInput } from './input.js';
import { pipelineWorkflow } from './pipeline.js';
import { listManualFeeds, needsApproval, promoteWorkflow } from './promote.js';
import { isEmbeddedOnRunners, refuseUnworkable } from './store.js';
import { escapeExpressions, RepositoryValue, renderAction, renderWorkflow, type Workflow } from './syntax.js';
import { validateWorkflow } from './validate.js';
import { needsOidc } from './variables.js';
import { type GeneratedFile, getInstallKind, listInstallFiles } from './vendor.js';

const WORKFLOWS = { pipeline: pipelineWorkflow, promote: promoteWorkflow, validate: validateWorkflow };

interface WorkflowFile extends GeneratedFile {
  workflow: Workflow;
}

/** How the first line of each workflow and action starts, which tells which pipeline file it belongs to. */
export function formatGeneratedHeader({ path }: WorkflowInput): string {
  return `Written by \`shiplane workflow\` from ${oneLine(path)}.`;
}

export async function generateFiles(
  input: WorkflowInput,
): Promise<{ workflows: WorkflowFile[]; supportFiles: GeneratedFile[] }> {
  refuseUnworkable(input);
  const comment = `${formatGeneratedHeader(input)} Change that file: an edit here would be lost.`;
  const env = input.path === 'shiplane.yaml' ? undefined : { SHIPLANE_CONFIG: escapeExpressions(input.path) };
  const workflows = Object.entries(WORKFLOWS).map(([kind, make]) => {
    const path = getWorkflowPath(input, kind);
    const made = make(input);
    const workflow = { ...made, env: env ? { ...env, ...made.env } : made.env };
    return { path, workflow, content: renderWorkflow(workflow, comment) };
  });
  const actions = listActions(input);
  refusePlaceholders(input, [workflows.map(({ path, workflow }) => [path, workflow]), actions, input.settings.install]);
  const actionFiles = Object.entries(actions).map(([folder, action]) => ({
    path: `${folder}/action.yml`,
    content: renderAction(action, comment),
  }));
  return { workflows, supportFiles: [...actionFiles, ...(await listInstallFiles(input))] };
}

function listRepositoryValues(node: unknown): RepositoryValue[] {
  if (node instanceof RepositoryValue) return [node];
  return typeof node === 'object' && node ? Object.values(node).flatMap(listRepositoryValues) : [];
}

function refusePlaceholders({ variables, path }: WorkflowInput, written: object): void {
  // A URL puts its host in lower case.
  const placeholder = new RegExp(VARIABLE_PLACEHOLDER, 'i');
  const found = placeholder.exec(JSON.stringify(written));
  const variable = variables.find(({ name }) => name.toLowerCase() === found?.[1]?.toLowerCase());
  if (!variable) return;
  throw badInput(
    'variable-in-workflow',
    `${path}: ${variable.path} goes into the workflows, so it cannot depend on ${variable.name}`,
    `Write the value itself, or give it a default: \${${variable.name}:-value}`,
  );
}

/** What has to be set up on GitHub, or corrected, before the workflows can work. */
export interface SetupChecklist {
  secrets: string[];
  /** Each may be a variable of the repository or a secret. */
  variables: string[];
  /** Each needs required reviewers. */
  environments: string[];
  warnings: string[];
}

export function buildSetupChecklist(input: WorkflowInput, files: WorkflowFile[]): SetupChecklist {
  const values = listRepositoryValues(files);
  const namesIn = (kind: 'secrets' | 'variables'): string[] =>
    [...new Set(values.flatMap(({ reads }) => reads[kind] ?? []))].sort();
  const variables = namesIn('variables');
  const secrets = namesIn('secrets').filter((name) => !variables.includes(name));
  return {
    secrets,
    variables,
    environments: listManualFeeds(input).flatMap((feed) => (needsApproval(feed) ? feed.name : [])),
    warnings: listSetupWarnings(input, secrets),
  };
}

function listSetupWarnings(input: WorkflowInput, secrets: string[]): string[] {
  const { feeds } = input.config;
  const { install, runsOn, promoteRunsOn = runsOn } = input.settings;
  const npmjs = listManualFeeds(input).find((feed) => feed.url && isNpmjs(feed.url) && needsOidc(feed));
  const warnings = [
    feeds.some((feed) => feed.name === 'public' && isEmbeddedOnRunners(input, feed)) &&
      'The feed public has no url, so a release is only a trial. To release to npmjs, set feeds.public.url to https://registry.npmjs.org/.',
    install === undefined &&
      existsSync(join(input.root, '.github/shiplane.tgz')) &&
      'Jobs no longer install .github/shiplane.tgz. Delete it, or name it in github.workflows.install.',
    getInstallKind(input) === 'git' &&
      'github.workflows.install is a git URL, so jobs run install scripts to build it. Leave the key out to avoid that.',
    npmjs &&
      !isHosted(promoteRunsOn) &&
      `The job that publishes to ${npmjs.name} runs on ${promoteRunsOn}, and npmjs takes neither trusted publishing nor provenance from a self-hosted runner. If that is one, set github.workflows.promoteRunsOn.`,
    // The jobs that run the product's commands hold the tokens of the automatic feeds.
    ...feeds.filter(needsApproval).map(({ name, tokenEnv, authEnv }) => {
      const login = tokenEnv ?? authEnv;
      const early =
        login && feeds.find((feed) => isAutomaticFeed(feed.name) && listSecretVariables(feed).includes(login));
      if (!early || early.name === name) return undefined;
      return `${name} shares ${login} with ${early.name}, so jobs hold it before any approval. Give ${name} its own token.`;
    }),
    ...secrets
      .filter((name) => /^GITHUB_/i.test(name))
      .map((name) => `GitHub allows no secret whose name starts with GITHUB_. Rename ${name} in the pipeline file.`),
  ];
  return warnings.filter((warning) => typeof warning === 'string');
}
