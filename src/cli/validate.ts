import type { Paint } from '../report/paint.js';
import type { ValidateOptions, Validation } from '../stages/validate/index.js';
import { action, pipelineCommand, repeatable, wholeNumber } from './command.js';

interface Flags extends Pick<ValidateOptions, 'config' | 'fork' | 'logs' | 'concurrency' | 'failFast'> {
  change?: string[];
  edition?: string[];
  platform?: string[];
}

export const validateCommand = pipelineCommand('validate', 'build and test unmerged commits, and keep nothing', [
  'shiplane validate --change lite=fix-sync',
  'shiplane validate --change lite=#12 --change lite-ee=#7',
])
  .option('--change <project=ref...>', 'a branch, a commit or a pull request to try')
  .option('--edition <name>', 'only this edition; may be repeated', repeatable)
  .option('--platform <name>', 'only this platform; may be repeated', repeatable)
  .option('--fork', 'leave out editions that cannot be read; report nothing')
  .option('--logs <folder>', "keep every step's log there")
  .option('--concurrency <n>', 'how many steps run at once', wholeNumber(1))
  .option('--fail-fast', 'start nothing more after the first failure')
  .action(
    action(async ({ invocation, paint }, { change, edition, platform, ...flags }: Flags) => {
      const { validateAs } = await import('../stages/validate/index.js');
      const result = await validateAs(invocation, {
        ...flags,
        changes: change,
        editions: edition,
        platforms: platform,
      });
      return { json: result, text: formatValidation(result, paint) };
    }),
  );

function formatValidation({ changes, editions, leftOut, steps }: Validation, paint: Paint): string {
  const platforms = [...new Set(steps.flatMap((step) => step.platform ?? []))];
  const tested = platforms.length > 0 ? `tested on ${platforms.join(', ')}` : 'there are no unit tests';
  return [
    `\n${paint.green('✓')} The change passes: built ${editions.join(', ')}; ${tested}`,
    ...changes.map(
      ({ project, revision, commit = '' }) => `  ${project}  ${revision}  ${paint.dim(commit.slice(0, 7))}`,
    ),
    ...(leftOut.length > 0 ? [`  Not tried, as it cannot be read: ${leftOut.join(', ')}`] : []),
  ].join('\n');
}
