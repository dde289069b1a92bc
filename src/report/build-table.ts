import { STAGE_NAMES } from '../config/stage-names.js';
import { oneLine } from '../text.js';
import type { Paint } from './paint.js';
import type { BuildList, BuildStatus } from './status.js';
import { mark } from './status-text.js';
import { clip, table, widthOf, wrap } from './table.js';

const WIDTH = 80;
const HEADINGS: Record<string, string> = { 'test-server': 'server', functional: 'func' };

/** Recent builds against stages and feeds. */
export function formatBuildTable({ product, builds, damaged, more }: BuildList, paint: Paint): string {
  const problems = damaged.flatMap(({ number, message }) => wrap(oneLine(`${number}: ${message}`), '').map(paint.red));
  const [newest] = builds;
  if (!newest) return problems.join('\n') || `${product} has no builds yet.\n\nNext: ${paint.cyan('shiplane run')}`;

  const stages = STAGE_NAMES.filter((stage) => builds.some((build) => build.stages[stage]));
  const feeds = Object.keys(newest.gates);
  const rows = builds.map((build) => [
    clip(build.build, 30) + flags(build, paint),
    ...stages.map((stage) => (build.stages[stage] ? mark(build.stages[stage], paint) : '')),
    ...feeds.map((feed) => feedCell(build, feed, paint)),
  ]);
  const headings = [...stages.map((stage) => HEADINGS[stage] ?? stage), ...feeds];
  const all = [[clip(product, 30), ...headings].map(paint.bold), ...rows];

  const legend = `${mark('passed', paint)} passed  ${mark('failed', paint)} failed  ${mark('running', paint)} running  ${mark('pending', paint)} not yet`;
  const notes = [
    builds.some((build) => build.overrides.length > 0) && '! a gate was overridden',
    builds.some((build) => build.rejected) && 'R rejected',
    builds.some((build) => build.pruned) && 'P pruned',
  ].filter(Boolean);
  return [
    ...fit(all),
    ...problems,
    '',
    legend,
    ...(notes.length > 0 ? [notes.join('  ')] : []),
    ...(more ? [paint.dim(`Older: shiplane status --before ${builds.at(-1)?.number}`)] : []),
    `Details: ${paint.cyan(`shiplane status ${newest.number}`)}`,
  ].join('\n');
}

function flags({ overrides, rejected, pruned }: BuildStatus, paint: Paint): string {
  const letters = `${overrides.length > 0 ? '!' : ''}${rejected ? 'R' : ''}${pruned ? 'P' : ''}`;
  return letters && ` ${paint.yellow(letters)}`;
}

/** The part of the feed's label that the build's id does not already give. */
function feedCell({ feeds, unfinishedFeeds, version, number }: BuildStatus, feed: string, paint: Paint): string {
  if (Object.hasOwn(unfinishedFeeds, feed)) return paint.yellow('partly');
  const found = Object.hasOwn(feeds, feed) ? feeds[feed] : undefined;
  if (!found) return mark('pending', paint);
  if (found.rolledBack) return paint.yellow('withdrawn');
  const label = found.version.replace(`${version}-`, '');
  return new RegExp(`^b0*${number}$`).test(label) ? mark('passed', paint) : paint.green(clip(label, 20));
}

/** One table if it fits, closer together if need be, and else the columns that are over in a table below. */
function fit(rows: string[][]): string[] {
  const fits = (lines: string[]): boolean => lines.every((line) => widthOf(line) <= WIDTH);
  const whole = [table(rows), table(rows, '', 1)].find(fits);
  if (whole) return whole;
  let columns = (rows[0]?.length ?? 0) - 1;
  const left = (): string[] => table(rows.map((row) => row.slice(0, Math.max(columns, 2))));
  while (columns > 2 && !fits(left())) columns--;
  const rest = rows.map(([name = '', ...cells]) => [name, ...cells.slice(Math.max(columns, 2) - 1)]);
  return rest[0]?.length === 1 ? left() : [...left(), '', ...fit(rest)];
}
