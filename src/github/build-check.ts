import type { BuildStatus } from '../report/status.js';
import type { Check } from './checks.js';
import { blocks } from './markdown.js';
import { feedsTable, stagesTable } from './status-markdown.js';

/** What a commit shows of its build. The repository may be public, so it names no edition, test or error. */
export function buildCheck(status: BuildStatus, url: string | undefined): Check {
  const { state, news } = standing(status);
  return {
    name: `shiplane/${status.product}`,
    state,
    title: `Build ${status.number}: ${news}`,
    summary: blocks(stagesTable(status.stages), feedsTable(status.feeds)),
    url,
    // A forced build has the commits of the one before it.
    yieldsTo: (shown) => Number(/^Build (\d+):/.exec(shown)?.[1]) > status.number,
  };
}

function standing({ stages, steps, feeds, rejected }: BuildStatus): { state: Check['state']; news: string } {
  if (rejected) return { state: 'failure', news: 'rejected' };
  const failed = steps.find((step) => step.status === 'failed');
  if (failed) return { state: 'failure', news: `${failed.stage} failed` };

  const [feed, release] = Object.entries(feeds).at(-1) ?? [];
  const reached = release && `${release.version} ${release.rolledBack ? 'was rolled back from' : 'is on'} ${feed}`;
  const next = Object.entries(stages).find(([, result]) => result !== 'passed')?.[0];
  if (next) return { state: 'pending', news: [reached, `${next} is next`].filter(Boolean).join('; ') };
  return { state: 'success', news: reached ?? 'passed' };
}
