import type { Status } from '../ledger/state.js';
import type { BuildStatus, StepStatus } from '../report/status.js';
import { blocks, codeBlock, plain, table } from './markdown.js';

const MARKS: Record<Status, string> = { passed: '✅', failed: '❌', running: '⏳', pending: '·' };

function marked(status: Status): string {
  return `${MARKS[status]} ${status}`;
}

export function stagesTable(stages: BuildStatus['stages']): string {
  return table(
    ['stage', 'result'],
    Object.entries(stages).map(([stage, status]) => [stage, marked(status)]),
  );
}

export function feedsTable(feeds: BuildStatus['feeds']): string {
  return table(
    ['feed', 'version', 'tag'],
    Object.entries(feeds).map(([feed, { version, tag, rolledBack }]) => [
      feed,
      rolledBack ? `${version} (rolled back)` : version,
      tag,
    ]),
  );
}

/** A row for each platform, and a column for each thing that runs on one. */
export function matrixTable(steps: readonly StepStatus[]): string {
  const columnOf = ({ id }: StepStatus): string => id.split('/').toSpliced(1, 1).join(' ');
  const cells = steps.filter((step) => step.platform !== undefined);
  const columns = [...new Set(cells.map(columnOf))];
  const byPlace = new Map(cells.map((step) => [`${step.platform} ${columnOf(step)}`, step]));
  const rows = [...new Set(cells.map(({ platform = '' }) => platform))].map((platform) => [
    platform,
    ...columns.map((column) => cellText(byPlace.get(`${platform} ${column}`))),
  ]);
  return table(['platform', ...columns], rows);
}

function cellText(step: StepStatus | undefined): string {
  if (!step) return '';
  const { status, flaky, tests, coverage } = step;
  if (flaky) return '⚠️ flaky';
  if (coverage) return `${MARKS[status]} ${Math.floor(coverage.percent * 10) / 10}%`;
  return tests?.failed ? `${MARKS[status]} ${tests.failed} of ${tests.total}` : marked(status);
}

/** Why each failed step failed, with its first failing tests. */
export function failureDetails(steps: readonly StepStatus[]): string {
  const failures = steps.filter((step) => step.status === 'failed');
  return blocks(
    ...failures.flatMap(({ id, message = 'failed', tests }) => [
      `**${plain(id)}**: ${plain(message)}`,
      ...(tests?.failures ?? []).slice(0, 10).map((test) => codeBlock(`${test.name}\n${test.message}`.slice(0, 2000))),
    ]),
  );
}
