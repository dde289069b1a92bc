import { action, command, repeatable } from './command.js';

interface WatchFlags {
  /** `undefined` stands for the pipeline file that is found without a flag. */
  config?: (string | undefined)[];
  once?: boolean;
}

export const watchCommand = command('watch', 'poll the source, and run each new build', [
  'shiplane watch',
  'shiplane watch --config main.yaml --config release-2.0.yaml',
  'shiplane watch --once',
])
  .option('-c, --config <file>', 'a pipeline file; repeat it to watch several', repeatable)
  .option('--once', 'poll once, run what is due, and exit')
  .action(
    action(async (session, { config = [undefined], once }: WatchFlags) => {
      const pipelines = [];
      for (const file of new Set(config)) pipelines.push(await session.pipeline(file));
      const result = await (await import('../stages/watch.js')).watch(pipelines, { once });
      if (!once)
        return { json: result, text: 'Stopped. The next `shiplane watch` finishes any build that was under way.' };

      const { formatSummary } = await import('../report/status-text.js');
      const text = result.pipelines.flatMap(({ product, build, ran }) =>
        ran.length > 0
          ? ran.map((status) => `\n${formatSummary(status, session.paint)}`)
          : `No change in ${product} since ${build}`,
      );
      return { json: result, text: text.join('\n') };
    }),
  );
