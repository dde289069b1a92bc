import { isAutomaticFeed } from '../config/stage-names.js';
import type { RejectOptions } from '../stages/verdict.js';
import { action, pipelineCommand } from './command.js';

export const rejectCommand = pipelineCommand('reject <build>', "shut a build's gates until it is approved again", [
  'shiplane reject 129 --note "Loses data on upgrade"',
])
  .requiredOption('--note <text>', 'why')
  .action(
    action(async (session, build: string, options: RejectOptions) => {
      const { reject } = await import('../stages/verdict.js');
      const status = await reject(await session.pipeline(), build, options);
      const released = Object.entries(status.feeds).filter(
        ([feed, { rolledBack }]) => !isAutomaticFeed(feed) && !rolledBack,
      );
      const lines = [
        `${session.paint.green('✓')} ${status.build} is rejected by ${status.verdicts.at(-1)?.by}, and goes no further`,
        ...released.map(
          ([feed, { version }]) => `  ${version} stays on ${feed}. To withdraw it: shiplane rollback --feed ${feed}`,
        ),
      ];
      return { json: status, text: lines.join('\n') };
    }),
  );
