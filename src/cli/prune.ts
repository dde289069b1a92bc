import { InvalidArgumentError } from 'commander';
import { parseDuration } from '../config/duration.js';
import type { PruneOptions, PruneResult } from '../stages/prune.js';
import { formatBytes, plural } from '../text.js';
import { action, pipelineCommand, wholeNumber } from './command.js';

const REASONS = {
  released: 'it went to a feed past qe',
  running: 'it is running',
  latest: 'it is the latest of its line',
};

export const pruneCommand = pipelineCommand('prune', "remove old builds' files, never those of a release", [
  'shiplane prune --dry-run',
  'shiplane prune --keep 20 --older-than 30d --unpublish',
])
  .option('--keep <n>', 'keep this many of the newest builds', wholeNumber(0))
  .option('--older-than <time>', 'keep builds younger than this, such as 30d', time)
  .option('--unpublish', 'also remove their versions from the internal feed')
  .option('--dry-run', 'only list what would go')
  .action(
    action(async (session, options: PruneOptions) => {
      const { prune } = await import('../stages/prune.js');
      const result = await prune(await session.pipeline(), options);
      return { json: result, text: describe(result) };
    }),
  );

function time(value: string): number {
  const ms = parseDuration(value);
  if (ms === undefined) throw new InvalidArgumentError('It must be a time with its unit, such as 12h or 30d.');
  return ms;
}

function describe({ dryRun, pruned, kept }: PruneResult): string {
  const total = formatBytes(pruned.reduce((sum, { bytes }) => sum + bytes, 0));
  const summary = `${dryRun ? 'Would prune' : 'Pruned'} ${plural(pruned.length, 'build')}, ${total}.`;
  return [
    ...pruned.map(({ build, files, bytes, unpublished }) => {
      const feed = unpublished ? `, and ${unpublished} on internal` : '';
      return `- ${build}  ${plural(files, 'file')}, ${formatBytes(bytes)}${feed}`;
    }),
    ...kept.map(({ build, reason }) => `  ${build}  stays: ${REASONS[reason]}`),
    pruned.length > 0 ? summary : 'There is nothing to prune.',
  ].join('\n');
}
