import type { MatrixCell, MatrixOptions, MatrixResult } from '../stages/matrix.js';
import { action, pipelineCommand } from './command.js';

export const matrixCommand = pipelineCommand(
  'matrix [build]',
  'list the cells that are still to run, for a job matrix',
  ['shiplane matrix 129 --stage unit --json'],
)
  .option('--stage <stage>', 'only build, unit, test-server or functional')
  .option('--skip-failed', 'list nothing for a build that has failed or was rejected')
  .action(
    action(async (session, build: string | undefined, options: MatrixOptions) => {
      const { matrix, MATRIX_STAGES } = await import('../stages/matrix.js');
      const result = await matrix(await session.pipeline(), build, options);
      const matrixOf = (include: MatrixCell[]): string => JSON.stringify({ include });
      const byStage = MATRIX_STAGES.map((stage) => [
        `${stage}-matrix`,
        matrixOf(result.include.filter((cell) => cell.stage === stage)),
      ]);
      const outputs = {
        matrix: matrixOf(result.include),
        pending: JSON.stringify(result.pending),
        ...(options.stage === undefined && Object.fromEntries(byStage)),
      };
      return { json: result, text: formatCells(result), outputs };
    }),
  );

function formatCells({ build, include }: MatrixResult): string {
  if (include.length === 0) return `${build} has no cell left to run`;
  const nameOf = (cell: MatrixCell): string => cell.platform ?? cell.edition ?? '';
  const width = Math.max(...include.map((cell) => nameOf(cell).length));
  const rows = include.map(
    (cell) => `  ${cell.stage.padEnd(11)}   ${nameOf(cell).padEnd(width)}   ${[cell.runsOn].flat().join(', ')}`,
  );
  return [`${build} is still to run`, ...rows].join('\n');
}
