import { listFirst, oneLine } from '../core/text.js';
import { toPackageId } from '../ledger/release.js';
import type { Rollback } from '../release/rollback/result.js';
import type { Colors } from '../views/terminal/colors.js';
import { formatTable, wrapText } from '../views/terminal/table.js';
import { joinSections } from './release-output.js';

export function formatRollbackPlan(plan: Rollback, paint: Colors): string {
  const { feed, version, build, to, message, independent, kept } = plan;
  const title =
    independent || kept
      ? `${feed}: ${titleWithdrawn(plan)} → ${titleTarget(plan)}`
      : `${feed}: ${version} (${build}) → ${to.version}${to.build ? ` (${to.build})` : ''}`;
  const notice = [`Whoever installs ${independent ? 'these versions' : version} is told:`, ...wrapText(message, '  ')];
  return joinSections([paint.bold(title), ...formatPackageRows(plan)], notice);
}

export function formatRollback(result: Rollback, paint: Colors): string {
  const { feed, tag, changed, dryRun, packages } = result;
  const [withdrawn, target] = [titleWithdrawn(result), titleTarget(result)];
  const isBack = !result.kept && packages.every(({ stays }) => !stays);
  const where = tag === 'latest' ? feed : `${feed} (tag ${tag})`;
  const is = result.kept && packages.length > 1 ? 'are' : 'is';
  const further = 'To go further back, name a build with --to.';
  if (!changed && isBack) return `${where} is at ${target} already. ${further}`;
  if (!changed)
    return [`${withdrawn} ${is} withdrawn from ${feed} already. ${further}`, ...formatPackageRows(result)].join('\n');
  if (dryRun) return `${formatRollbackPlan(result, paint)}\n\nA dry run: nothing was changed.`;

  const isRefused = packages.some(({ notDeprecated }) => notDeprecated);
  const mark = isRefused ? paint.yellow('!') : paint.green('✓');
  const done = isBack
    ? `${where} is back at ${paint.bold(target)}`
    : `${paint.bold(withdrawn)} ${is} withdrawn from ${feed}`;
  let rest = '';
  if (isRefused) rest = `, but the registry would not deprecate ${withdrawn}`;
  else if (packages.some(({ deprecate }) => deprecate))
    rest = isBack ? `, and ${withdrawn} is deprecated` : ', and deprecated';
  return [`${mark} ${done}${rest}`, ...formatPackageRows(result)].join('\n');
}

export function titleWithdrawn({ independent, kept, build, version, packages }: Rollback): string {
  if (kept) return listFirst(packages.map(toPackageId), 2);
  return independent ? build : version;
}

function titleTarget({ to, independent, kept }: Rollback): string {
  return independent ? (!kept && to.build) || 'the versions before' : to.version;
}

function formatPackageRows({ packages, independent, kept }: Rollback): string[] {
  const rows = packages.map(({ name, version, tags, stays }) => {
    const changes = Object.entries(tags).map(([which, moved]) =>
      moved ? `${which} → ${moved}` : `${which} is removed`,
    );
    if (stays) changes.push(`${stays.tag} stays on ${oneLine(stays.version)}`);
    return [independent ? `${name}@${version}` : name, changes.join(', ') || 'no tag is on it'];
  });
  return [...formatTable(rows, '  '), ...(kept ? wrapText(`Still released: ${kept.join(', ')}`, '  ') : [])];
}
