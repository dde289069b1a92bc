import type { ApproveOptions } from '../stages/verdict.js';
import { action, pipelineCommand } from './command.js';

export const approveCommand = pipelineCommand('approve <build>', 'let a build go to a feed; also lifts a rejection', [
  'shiplane approve 129 --to public --note "Signed off by QE"',
])
  .requiredOption('--to <feed>', 'the feed')
  .option('--note <text>', 'why')
  .option('--review <environment>', "in Actions: record this run's reviewer, or exit 3")
  .action(
    action(async (session, build: string, options: ApproveOptions & { review?: string }) => {
      const pipeline = await session.pipeline();
      const status =
        options.review === undefined
          ? await (await import('../stages/verdict.js')).approve(pipeline, build, options)
          : await (await import('../stages/review.js')).approveByReview(pipeline, build, options.review, options);
      const gate = status.gates[options.to];
      const unmet = gate?.requirements.filter(({ met }) => !met) ?? [];
      const rival = status.taken[options.to];
      const next = unmet[0]?.next ?? `shiplane promote ${status.number} --to ${options.to}`;
      const lines = [
        `${session.paint.green('✓')} ${status.build} is approved for ${options.to} by ${status.verdicts.at(-1)?.by}`,
        ...unmet.map(({ name, detail }) => `  It still needs ${name}: ${detail}`),
        rival
          ? `  But build ${rival.build} has ${rival.version} there: raise the version for a new release.`
          : `\nNext: ${session.paint.cyan(next)}`,
      ];
      return { json: status, text: lines.join('\n') };
    }),
  );
