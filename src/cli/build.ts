import { action, pipelineCommand, repeatable } from './command.js';
import { type PaceFlags, paceOf, withPaceFlags } from './pace-flags.js';

interface Flags extends PaceFlags {
  edition?: string[];
}

export const buildCommand = withPaceFlags(
  pipelineCommand('build [build]', 'make the packages, and publish them to the internal feed', [
    'shiplane build',
    'shiplane build 129 --edition ce',
  ]).option('--edition <name>', 'only this edition (may be repeated)', repeatable),
  { retries: false },
).action(
  action(async (session, reference: string | undefined, flags: Flags) => {
    const [{ build }, { stageReply }] = await Promise.all([import('../stages/one-stage.js'), import('./replies.js')]);
    const options = { editions: flags.edition, ...paceOf(flags) };
    return stageReply(session, build(await session.pipeline(), reference, options));
  }),
);
