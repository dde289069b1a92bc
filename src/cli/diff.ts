import { action, pipelineCommand } from './command.js';

export const diffCommand = pipelineCommand('diff <build> <build>', 'list the commits from one build to another', [
  'shiplane diff 129 130',
  'shiplane diff 2.1.0-db001 latest',
]).action(
  action(async (session, from: string, to: string) => {
    const [{ diff }, { formatChanges }] = await Promise.all([
      import('../stages/diff.js'),
      import('../source/changelog.js'),
    ]);
    const changes = await diff(await session.pipeline(), from, to);
    return { json: changes, text: formatChanges(changes, session.paint) };
  }),
);
