import { action, pipelineCommand, repeatable } from './command.js';
import { type PaceFlags, paceOf, withPaceFlags } from './pace-flags.js';

interface Flags extends PaceFlags {
  platform?: string[];
}

export const testServerCommand = withPaceFlags(
  pipelineCommand('test-server [build]', "build each platform's test server from the qe feed", [
    'shiplane test-server 129 --platform node22',
  ]).option('--platform <name>', 'only this platform (may be repeated)', repeatable),
  { retries: false },
).action(
  action(async (session, build: string | undefined, flags: Flags) => {
    const { testServer } = await import('../stages/one-stage.js');
    const { stageReply } = await import('./replies.js');
    const options = { platforms: flags.platform, ...paceOf(flags) };
    return stageReply(session, testServer(await session.pipeline(), build, options));
  }),
);
