import { explain } from '../errors.js';
import type { Paint } from '../report/paint.js';
import { wrap } from '../report/table.js';
import type { CheckOptions, CheckResult } from '../stages/check/index.js';
import { oneLine } from '../text.js';
import { action, pipelineCommand } from './command.js';

export const checkCommand = pipelineCommand('check', "report all of a pipeline file's faults at once", [
  'shiplane check',
  'shiplane check --online',
])
  .option('--online', "also try each remote, the store and each feed's credentials")
  .action(
    action(async ({ invocation, paint }, options: CheckOptions) => {
      const { checkAs } = await import('../stages/check/index.js');
      try {
        const result = await checkAs(invocation, options);
        return { json: result, text: `${describe(result, paint)}\n\n${result.file} has no faults.` };
      } catch (thrown) {
        const error = explain(thrown);
        if (error.code !== 'check-failed') throw thrown;
        return { json: {}, text: `${describe(error.result as CheckResult, paint)}\n`, error };
      }
    }),
  );

function describe({ stages, findings }: CheckResult, paint: Paint): string {
  const marks = { ok: paint.green('✓'), warning: paint.yellow('!'), fault: paint.red('✗') };
  const lines = findings.flatMap(({ subject, outcome, message, hint = '' }) => {
    const [first, ...rest] = wrap(oneLine(`${subject}: ${message}`), '  ');
    return [`${marks[outcome]}${first?.slice(1)}`, ...rest, ...wrap(hint, '  ').map(paint.dim)];
  });
  return [`${marks.ok} stages: ${stages.join(', ')}`, ...lines].join('\n');
}
