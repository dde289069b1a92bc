import { randomUUID } from 'node:crypto';
import { appendFile, stat } from 'node:fs/promises';
import { ifMissing } from '../../errors.js';
import { within } from '../markdown.js';

/** GitHub drops the whole summary of a step that writes more. */
const SUMMARY_LIMIT = 2 ** 20;

/** Adds to the step's `GITHUB_OUTPUT` file. No value can end itself early and set another output. */
export async function appendOutputs(file: string, outputs: Record<string, string>): Promise<void> {
  const lines = Object.entries(outputs).map(([name, value]) => {
    if (!/[\r\n]/.test(value)) return `${name}=${value}\n`;
    const end = `end-${randomUUID()}`;
    return `${name}<<${end}\n${value}\n${end}\n`;
  });
  await appendFile(file, lines.join(''));
}

/** Adds to the step's `GITHUB_STEP_SUMMARY` file as much as still fits. */
export async function appendSummary(file: string, markdown: string): Promise<void> {
  const used = (await stat(file).catch(ifMissing))?.size ?? 0;
  const notice = 'The rest does not fit in the 1 MiB of a summary. `shiplane status` shows it all.\n\n';
  await appendFile(file, within(`${markdown}\n\n`, SUMMARY_LIMIT - used, notice));
}
