import type { RollbackOptions } from '../stages/rollback/index.js';
import { action, pipelineCommand } from './command.js';

export const rollbackCommand = pipelineCommand('rollback', "move a feed's tag back, and deprecate the bad version", [
  'shiplane rollback --feed public --note "Loses data on upgrade"',
  'shiplane rollback --feed prerelease --to 2.1.0-db001 --dry-run',
])
  .requiredOption('--feed <feed>', 'the feed')
  .option('--to <build>', 'where to go back to (default: the release before)')
  .option('--note <text>', 'why; whoever installs the bad version reads it')
  .option('--dry-run', 'print the plan, and change nothing')
  .option('--otp <code>', 'a one-time password for the registry')
  .option('-y, --yes', 'do not ask first')
  .action(
    action(async (session, { yes, ...flags }: RollbackOptions & { yes?: boolean }) => {
      const [{ rollback }, { formatRollback, formatRollbackPlan }, { agrees }] = await Promise.all([
        import('../stages/rollback/index.js'),
        import('./rollback-text.js'),
        import('./agree.js'),
      ]);
      const options: RollbackOptions = { ...flags, askOtp: session.interactive ? session.ask : undefined };
      if (session.interactive && !yes)
        options.confirm = (plan) =>
          agrees(session, formatRollbackPlan(plan, session.paint), `Withdraw ${plan.version}?`);
      const result = await rollback(await session.pipeline(), options);
      return { json: result, text: formatRollback(result, session.paint) };
    }),
  );
