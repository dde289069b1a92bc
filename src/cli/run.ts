import { action, pipelineCommand, repeatable } from './command.js';
import { type PaceFlags, paceOf, withPaceFlags } from './pace-flags.js';

interface Flags extends PaceFlags {
  until?: string;
  platform?: string[];
}

export const runCommand = withPaceFlags(
  pipelineCommand('run', 'run every automatic stage that has not passed', [
    'shiplane run',
    'shiplane run 129 --until qe',
  ])
    .argument('[build]', 'the build to go on with (default: scrape first)')
    .option('--until <stage>', 'stop after this stage, or after internal or qe')
    .option('--platform <name>', 'test only on this platform (may be repeated)', repeatable),
).action(
  action(async (session, build: string | undefined, flags: Flags) => {
    const [{ run }, { stageReply }] = await Promise.all([import('../stages/run.js'), import('./replies.js')]);
    const options = { until: flags.until, platforms: flags.platform, ...paceOf(flags) };
    return stageReply(session, run(await session.pipeline(), build, options));
  }),
);
