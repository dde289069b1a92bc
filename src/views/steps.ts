// What every view says of steps, so that no two show different figures.

import { plural } from '../core/text.js';
import type { StepStatus } from './status-document.js';

export const COMMAND_CHANGED = 'passed under another command than the build began with';

export function formatTestCount(tests: { total: number; failed: number } | undefined): string | undefined {
  return tests && (tests.failed > 0 ? `${tests.failed} of ${tests.total} failed` : plural(tests.total, 'test'));
}

export function sumTests(steps: readonly Pick<StepStatus, 'tests'>[]): Record<'total' | 'failed' | 'skipped', number> {
  const sum = (count: 'total' | 'failed' | 'skipped'): number =>
    steps.reduce((total, { tests }) => total + (tests?.[count] ?? 0), 0);
  return { total: sum('total'), failed: sum('failed'), skipped: sum('skipped') };
}

/** The very figure that was compared with the threshold. Rounded, a failing 79.96% would read as 80.0%. */
export function formatCoverage({ coverage }: StepStatus): string | undefined {
  return coverage && `${coverage.percent}%`;
}

export function getDurationMs({ startedAt, finishedAt }: StepStatus): number | undefined {
  // Two machines' clocks may put an end before its start.
  return startedAt && finishedAt ? Math.max(0, Date.parse(finishedAt) - Date.parse(startedAt)) : undefined;
}

interface Matrix<Step> {
  /** A step's id without its platform, with spaces for slashes: `unit package ce`. The stage's name comes first. */
  columns: string[];
  rows: { platform: string; runtime: StepStatus['runtime']; cells: (Step | undefined)[] }[];
}

/** A row for each platform, and a column for each thing that runs on one. */
export function createMatrix<Step extends StepStatus>(steps: readonly Step[]): Matrix<Step> {
  const columnOf = ({ id, platform }: Step): string =>
    id
      .split('/')
      .filter((_part, index, parts) => index !== parts.indexOf(platform ?? '', 1))
      .join(' ');
  const columns = [...new Set(steps.filter((step) => step.platform !== undefined).map(columnOf))];
  const rows = [...new Set(steps.flatMap((step) => step.platform ?? []))].map((platform) => {
    const own = steps.filter((step) => step.platform === platform);
    const byColumn = new Map(own.map((step) => [columnOf(step), step]));
    const cells = columns.map((column) => byColumn.get(column));
    return { platform, runtime: own.find((step) => step.runtime)?.runtime, cells };
  });
  return { columns, rows };
}
