import { badInput } from '../../errors.js';
import { oneLine } from '../../text.js';
import { pipelineWorkflow } from './pipeline.js';
import { promoteWorkflow } from './promote.js';
import { renderWorkflow } from './syntax.js';
import { STAND_IN, type Template } from './template.js';
import { validateWorkflow } from './validate.js';

export const WORKFLOW_FOLDER = '.github/workflows';

const WORKFLOWS = { pipeline: pipelineWorkflow, promote: promoteWorkflow, validate: validateWorkflow };

export interface WorkflowFile {
  /** From the root of the repository. */
  path: string;
  text: string;
}

/** The first line of each workflow, by which it is known as that of one pipeline file. */
export function signatureOf({ path }: Template): string {
  return `Written by \`shiplane workflow\` from ${oneLine(path)}.`;
}

export function workflowFiles(template: Template): WorkflowFile[] {
  const comment = [signatureOf(template), 'Change that file and run the command again: an edit here would be lost.'];
  return Object.entries(WORKFLOWS).map(([kind, make]) => {
    const path = `${WORKFLOW_FOLDER}/${template.name}-${kind}.yml`;
    const text = renderWorkflow(make(template), comment);
    refuseStandIns(template, `${path}\n${text}`);
    return { path, text };
  });
}

function refuseStandIns({ variables, path }: Template, text: string): void {
  const [found] = text.matchAll(new RegExp(STAND_IN, 'gi'));
  const variable = variables.find(({ name }) => name.toLowerCase() === found?.[1]?.toLowerCase());
  if (!variable) return;
  throw badInput(
    'variable-in-workflow',
    `${path}: ${variable.path} goes into the workflows, so it cannot depend on ${variable.name}`,
    `Write the value itself, or give it a default: \${${variable.name}:-value}`,
  );
}
