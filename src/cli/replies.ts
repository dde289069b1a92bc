import { explain } from '../errors.js';
import type { BuildStatus } from '../report/status.js';
import { formatSummary } from '../report/status-text.js';
import type { Reply, Session } from './session.js';

/** The reply of a command that moves a build along: where it stands now, whether or not the work failed. */
export async function stageReply({ paint }: Session, work: Promise<BuildStatus>): Promise<Reply> {
  try {
    const status = await work;
    return { json: status, text: `\n${formatSummary(status, paint)}` };
  } catch (thrown) {
    const error = explain(thrown);
    if (!isStatus(error.result) || error.code === 'interrupted') throw thrown;
    // The error says what to do next.
    return { json: error.result, text: `\n${formatSummary({ ...error.result, next: undefined }, paint)}\n`, error };
  }
}

function isStatus(result: object | undefined): result is BuildStatus {
  return result !== undefined && 'stages' in result && 'gates' in result;
}
