import { action, pipelineCommand, repeatable } from './command.js';
import { type PaceFlags, paceOf, withPaceFlags } from './pace-flags.js';

interface Flags extends PaceFlags {
  platform?: string[];
  suite?: string[];
}

export const functionalCommand = withPaceFlags(
  pipelineCommand('functional [build]', 'start the services and run the functional suites', [
    'shiplane functional',
    'shiplane functional 129 --platform node22 --suite replication',
  ])
    .option('--platform <name>', 'only this platform (may be repeated)', repeatable)
    .option('--suite <name>', 'only this suite (may be repeated)', repeatable),
).action(
  action(async (session, build: string | undefined, flags: Flags) => {
    const { functional } = await import('../stages/one-stage.js');
    const { stageReply } = await import('./replies.js');
    const options = { platforms: flags.platform, suites: flags.suite, ...paceOf(flags) };
    return stageReply(session, functional(await session.pipeline(), build, options));
  }),
);
