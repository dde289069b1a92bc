import { action, pipelineCommand } from './command.js';

export const announceCommand = pipelineCommand(
  'announce [build]',
  "bring GitHub's checks, tags and Release up to date",
  ['shiplane announce 129'],
).action(
  action(async (session, build: string | undefined) => {
    const { catchUp } = await import('../stages/announce.js');
    const result = await catchUp(await session.pipeline(), build);
    const rows = result.announced.map(
      ({ kind, repository, name, outcome }) =>
        `  ${kind.padEnd(7)}  ${repository}  ${name}  ${session.paint.dim(outcome)}`,
    );
    return {
      json: result,
      text: [`${session.paint.green('✓')} GitHub is up to date with ${result.build}`, ...rows].join('\n'),
    };
  }),
);
