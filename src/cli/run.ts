import type { RunOptions } from '../stages/run.js';
import { action, pipelineCommand } from './command.js';
import { withPaceFlags } from './pace-flags.js';

export const runCommand = withPaceFlags(
  pipelineCommand('run', 'run every automatic stage that has not passed', [
    'shiplane run',
    'shiplane run 129 --until qe',
  ])
    .argument('[build]', 'the build to go on with (default: scrape first)')
    .option('--until <stage>', 'stop after this stage, or after internal or qe'),
).action(
  action(async (session, build: string | undefined, options: RunOptions) => {
    const [{ run }, { stageReply }] = await Promise.all([import('../stages/run.js'), import('./replies.js')]);
    return stageReply(session, run(await session.pipeline(), build, options));
  }),
);
