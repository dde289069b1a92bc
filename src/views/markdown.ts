import { oneLine } from '../core/text.js';
import type { Status } from '../ledger/state.js';
import { formatReleaseVersion, listReleaseRemarks, listStillLive } from './feed-releases.js';
import type { BuildStatus, StepStatus } from './status-document.js';
import { COMMAND_CHANGED, createMatrix, formatCoverage } from './steps.js';

/** Other people's text as one line of Markdown that formats nothing, mentions nobody and links to no issue. */
export function escapeMarkdown(text: string): string {
  return oneLine(text)
    .replace(/[\\`*_[\]<>|~&$]/g, '\\$&')
    .replace(/[@#](?=\w)/g, '$&&#8203;');
}

/** A block that shows `text` as it is. Its fence is longer than any run of backticks inside. */
export function codeBlock(text: string): string {
  const longest = (text.match(/`+/g) ?? []).reduce((most, run) => Math.max(most, run.length), 2);
  const fence = '`'.repeat(longest + 1);
  return `${fence}text\n${text}\n${fence}`;
}

/** A table of plain text. It is empty when there are no rows. */
export function markdownTable(head: string[], rows: string[][]): string {
  if (rows.length === 0) return '';
  const line = (cells: string[]): string => `| ${cells.map(escapeMarkdown).join(' | ')} |`;
  return [line(head), `|${' --- |'.repeat(head.length)}`, ...rows.map(line)].join('\n');
}

/** Joins the blocks that have anything in them. */
export function joinBlocks(...parts: (string | undefined)[]): string {
  return parts.filter(Boolean).join('\n\n');
}

/** Cuts `markdown` at a line's end so that, with `notice` after it, it is within `limit` bytes. */
export function truncateMarkdown(markdown: string, limit: number, notice: string): string {
  const bytes = Buffer.from(markdown);
  if (bytes.length <= limit) return markdown;
  const ending = `\n\n${notice}`;
  const room = limit - Buffer.byteLength(ending);
  if (room <= 0) return '';
  return `${bytes.subarray(0, Math.max(bytes.lastIndexOf('\n', room), 0))}${ending}`;
}

const STATUS_ICONS: Record<Status, string> = { passed: '✅', failed: '❌', running: '⏳', pending: '·' };

export function formatStagesTable(stages: BuildStatus['stages']): string {
  return markdownTable(
    ['stage', 'result'],
    Object.entries(stages).map(([stage, status]) => [stage, `${STATUS_ICONS[status]} ${status}`]),
  );
}

export function formatFeedsTable(feeds: BuildStatus['feeds']): string {
  return markdownTable(
    ['feed', 'version', 'tag'],
    Object.entries(feeds).map(([feed, release]) => {
      const remarks = listReleaseRemarks(release).map((remark) => ` (${remark})`);
      return [feed, `${formatReleaseVersion(release, 20)}${remarks.join('')}`, release.tag];
    }),
  );
}

/** The feeds' table, with each publish that was refused and each feed on which a rejected build is live. */
export function formatFeedsSection(
  status: Partial<Pick<BuildStatus, 'feeds' | 'unfinishedFeeds' | 'refusals'>>,
): string {
  const { feeds = {}, unfinishedFeeds = {}, refusals = {} } = status;
  const alert = (title: string, text: string): string =>
    `${STATUS_ICONS.failed} **${escapeMarkdown(title)}.** ${escapeMarkdown(text)}`.trimEnd();
  return joinBlocks(
    formatFeedsTable(feeds),
    ...Object.entries(refusals).map(([feed, { message }]) => alert(`Failed to publish to ${feed}`, message)),
    ...listStillLive({ feeds, unfinishedFeeds }).flatMap(({ feed, command, note = '' }) => [
      alert(`Rejected, and still live on ${feed}`, note),
      codeBlock(command),
    ]),
  );
}

export function formatMatrixTable(steps: readonly StepStatus[]): string {
  const { columns, rows } = createMatrix(steps);
  const lines = rows.map(({ platform, cells }) => [platform, ...cells.map(formatStepCell)]);
  return markdownTable(['platform', ...columns], lines);
}

function formatStepCell(step: StepStatus | undefined): string {
  if (!step) return '';
  const { status, flaky, tests } = step;
  if (flaky) return '⚠️ flaky';
  if (tests?.failed) return `${STATUS_ICONS[status]} ${tests.failed} of ${tests.total}`;
  return `${STATUS_ICONS[status]} ${formatCoverage(step) ?? status}`;
}

/** Why each failed step failed, with its first failing tests, and which steps passed under a changed command. */
export function formatFailureDetails(steps: readonly StepStatus[]): string {
  const failures = steps.filter((step) => step.status === 'failed');
  return joinBlocks(
    ...failures.flatMap(({ id, message = 'failed', tests }) => [
      `**${escapeMarkdown(id)}**: ${escapeMarkdown(message)}`,
      ...(tests?.failures ?? []).slice(0, 10).map((test) => codeBlock(`${test.name}\n${test.message}`.slice(0, 2000))),
    ]),
    ...steps.map(({ id, commandChanged }) => commandChanged && `⚠️ **${escapeMarkdown(id)}** ${COMMAND_CHANGED}`),
  );
}
