import { existsSync } from 'node:fs';
import type { Paint } from '../report/paint.js';
import { table } from '../report/table.js';
import type { ImportFile, ImportOptions, ImportResult } from '../stages/import/index.js';
import { oneLine, plural } from '../text.js';
import { action, pipelineCommand } from './command.js';

export const importCommand = pipelineCommand('import', 'make a build from packages that were made elsewhere', [
  'shiplane import dist/*.tgz --source .',
  'shiplane import ce,ee=core.tgz ee=encryption.tgz --version 2.1.0',
])
  .argument('<file...>', 'a .tgz file, or EDITION=FILE for one edition only')
  .option('--source <dir>', 'the folder they were made from, which tests need')
  .option('--version <version>', "the build's version, if the pipeline file has none")
  .action(
    action(async (session, files: string[], { source, version }: Omit<ImportOptions, 'files'>) => {
      const { importPackages } = await import('../stages/import/index.js');
      const result = await importPackages(await session.pipeline(), { files: files.map(parseFile), source, version });
      return { json: result, text: describe(result, session.paint) };
    }),
  );

/** `ce,ee=core.tgz`, unless a file has that very name. */
function parseFile(argument: string): ImportFile {
  const [, editions, file] = /^([\w.-]+(?:,[\w.-]+)*)=(.+)$/s.exec(argument) ?? [];
  return editions && file && !existsSync(argument) ? { file, editions: editions.split(',') } : argument;
}

function describe({ changed, build, packages }: ImportResult, paint: Paint): string {
  const several = new Set(packages.flatMap(({ editions }) => editions)).size > 1;
  const rows = packages.map(({ name, version, editions }) => [
    name,
    paint.dim(`packed as ${oneLine(version)}`),
    several ? editions.join(', ') : '',
  ]);
  return [
    '',
    `${paint.bold(build)} ${changed ? 'has' : 'already has'} ${plural(packages.length, 'package')}`,
    ...table(rows, '  '),
    `Next: shiplane run ${build.split('-').at(-1)}`,
  ].join('\n');
}
