import { action, pipelineCommand } from './command.js';

export const scrapeCommand = pipelineCommand('scrape', 'make a new build if a key project changed', [
  'shiplane scrape',
  'shiplane scrape --force --json',
])
  .option('--force', 'make one even if nothing changed')
  .action(
    action(async (session, { force }: { force?: boolean }) => {
      const [pipeline, { scrape }] = await Promise.all([session.pipeline(), import('../stages/scrape/index.js')]);
      const result = await scrape(pipeline, { force });
      const { build, changed, source } = result;
      const text = changed
        ? `${session.paint.green('✓')} ${build} is scraped\n  ${source.location}\n  Next: shiplane run ${build}`
        : `No change since ${build}`;
      return { json: result, text };
    }),
  );
