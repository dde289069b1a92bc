import type { PromoteOptions } from '../stages/promote/index.js';
import { action, pipelineCommand, wholeNumber } from './command.js';

export const promoteCommand = pipelineCommand('promote <build>', "publish a build to a feed, under that feed's label", [
  'shiplane promote 129 --to prerelease --dry-run',
  'shiplane promote 2.1.0-db001 --to public',
])
  .requiredOption('--to <feed>', 'the feed')
  .option('--dry-run', 'print the checked plan, and write nothing')
  .option('--seq <n>', 'the number for {seq} (default: the next one)', wholeNumber(1, 999_999_999))
  .option('--otp <code>', 'a one-time password for the registry')
  .option('--override <reason>', 'pass a shut gate; the reason is kept for good')
  .option('-y, --yes', 'do not ask first')
  .action(
    action(async (session, build: string, { yes, ...flags }: PromoteOptions & { yes?: boolean }) => {
      const [{ promote }, { releaseReply, formatPlan }, { agrees }] = await Promise.all([
        import('../stages/promote/index.js'),
        import('./release-text.js'),
        import('./agree.js'),
      ]);
      const options: PromoteOptions = { ...flags, askOtp: session.interactive ? session.ask : undefined };
      if (session.interactive && !yes)
        options.confirm = (plan) =>
          agrees(session, formatPlan(plan, session.paint), `Publish ${plan.version} to ${plan.feed}?`);
      return releaseReply(session, promote(await session.pipeline(), build, options));
    }),
  );
