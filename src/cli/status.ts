import type { ListOptions } from '../stages/status.js';
import { action, pipelineCommand, wholeNumber } from './command.js';

export const statusCommand = pipelineCommand('status', 'show recent builds, or all about one', [
  'shiplane status',
  'shiplane status 2.1.0-db001',
])
  .argument('[build]', '129, b0129, 2.1.0-129, a published version or latest')
  .option('--limit <n>', 'how many builds to list (default: 10)', wholeNumber(1, 1000))
  .option('--before <n>', 'list only builds with a lower number', wholeNumber(1))
  .action(
    action(async (session, build: string | undefined, options: ListOptions) => {
      const { listBuilds, status } = await import('../stages/status.js');
      const pipeline = await session.pipeline();
      if (build === undefined) {
        const { formatBuildTable } = await import('../report/build-table.js');
        const list = await listBuilds(pipeline, options);
        // Scripts that leave BUILD out get the line's latest, as from every other command.
        const latest = list.builds.find(({ line }) => line === pipeline.config.line);
        return { json: { ...latest, ...list }, text: formatBuildTable(list, session.paint) };
      }
      const { formatStatus } = await import('../report/status-text.js');
      const found = await status(pipeline, build);
      return { json: found, text: formatStatus(found, session.paint) };
    }),
  );
