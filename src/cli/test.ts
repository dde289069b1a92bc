import { action, pipelineCommand, repeatable } from './command.js';
import { type PaceFlags, paceOf, withPaceFlags } from './pace-flags.js';

interface Flags extends PaceFlags {
  platform?: string[];
}

export const testCommand = withPaceFlags(
  pipelineCommand('test [build]', 'run the unit tests: source, then packages, then coverage', [
    'shiplane test',
    'shiplane test 129 --platform node22 --retries 1',
  ]).option('--platform <name>', 'only this platform (may be repeated)', repeatable),
).action(
  action(async (session, build: string | undefined, flags: Flags) => {
    const [{ test }, { stageReply }] = await Promise.all([import('../stages/one-stage.js'), import('./replies.js')]);
    return stageReply(session, test(await session.pipeline(), build, { platforms: flags.platform, ...paceOf(flags) }));
  }),
);
