import type { Comparison } from '../commands/compare.js';
import { oneLine } from '../core/text.js';
import { isUnfinished, OVER_LIMIT } from '../packages/checks/finding.js';
import { formatFindings } from '../views/findings.js';
import type { Colors } from '../views/terminal/colors.js';

export function formatComparison(comparison: Comparison, paint: Colors): string {
  const { name, since, version, findings, allowed, leastBump, leastVersion } = comparison;
  const shownAsInfo = allowed.map((finding) => ({ ...finding, level: 'info' as const }));
  const isPartial = [...findings, ...allowed].some(
    (finding) => finding.check === 'breaking' && (isUnfinished(finding) || finding.rule === OVER_LIMIT),
  );
  return [
    paint.bold(oneLine(`${name} ${since} → ${version}`)),
    ...(findings.length > 0 ? formatFindings(findings, paint, '  ') : ['  no findings']),
    ...(allowed.length > 0 ? ['', oneLine(`Allowed in ${version}`), ...formatFindings(shownAsInfo, paint, '  ')] : []),
    '',
    `Least bump${isPartial ? ', as far as it was checked' : ''}: ${leastBump}${leastVersion ? ` (${leastVersion})` : ''}`,
  ].join('\n');
}
