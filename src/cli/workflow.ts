import type { WorkflowOptions } from '../stages/workflow.js';
import { action, pipelineCommand } from './command.js';

export const workflowCommand = pipelineCommand('workflow', 'write the GitHub Actions workflows of the pipeline', [
  'shiplane workflow',
  'shiplane workflow --check',
])
  .option('--check', 'write nothing, and exit 1 if they are out of date')
  .action(
    action(async ({ paint, invocation }, options: WorkflowOptions) => {
      const { workflow } = await import('../stages/workflow.js');
      const result = await workflow(options);
      const files = result.files.map(({ path, outcome }) => `${paint.green('✓')} ${path}  ${paint.dim(outcome)}`);
      if (options.check) return { json: result, text: files.join('\n') };

      for (const message of result.warnings) invocation.emit({ type: 'warning', message });
      const list = (title: string, names: string[]): string[] =>
        names.length > 0 ? [`\n${title}`, ...names.map((name) => `  ${name}`)] : [];
      const lines = [
        ...files,
        ...list('Secrets to set on GitHub:', result.secrets),
        ...list('Values to set, each as a secret or else as a variable:', result.variables),
        ...list('Environments to make, with required reviewers:', result.environments),
      ];
      return { json: result, text: lines.join('\n') };
    }),
  );
