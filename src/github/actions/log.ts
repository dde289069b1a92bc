import type { Emit } from '../../report/events.js';
import { defuse, workflowCommand } from './commands.js';

/** How much of the end of a step's output its group shows. The store has all of it. */
const GROUP_LIMIT = 2 ** 19;

/**
 * Turns events into log groups and annotations. Steps run side by side and groups cannot, so a step's output is held
 * until it ends.
 */
export function annotate(write: (text: string) => void, groups: boolean): Emit {
  const outputs = new Map<string, { text: string; cut: boolean }>();
  return (event) => {
    if (event.type === 'warning') write(workflowCommand('warning', event.message));
    if (event.type === 'step-output' && groups) {
      const { text = '', cut = false } = outputs.get(event.step) ?? {};
      const joined = text + event.text;
      const full = joined.length > 2 * GROUP_LIMIT;
      outputs.set(event.step, { text: full ? joined.slice(-GROUP_LIMIT) : joined, cut: cut || full });
    }
    if (event.type !== 'step-finished') return;

    const output = outputs.get(event.step);
    outputs.delete(event.step);
    if (output) {
      const notice = output.cut ? `Only a part is shown. All of it: shiplane logs ${event.build}\n` : '';
      const body = `${notice}${defuse(output.text.trimEnd())}\n`;
      write(`${workflowCommand('group', `Output of ${event.step}`)}${body}${workflowCommand('endgroup')}`);
    }
    if (event.outcome === 'failed') {
      const message = [event.message, event.logTail].filter(Boolean).join('\n\n');
      write(workflowCommand('error', message, { title: `${event.step} failed` }));
    }
  };
}
