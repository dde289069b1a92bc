import type { Paint } from '../report/paint.js';
import { table, wrap } from '../report/table.js';
import type { Rollback } from '../stages/rollback/plan.js';

export function formatRollbackPlan(plan: Rollback, paint: Paint): string {
  const { feed, version, build, to, message } = plan;
  const title = `${feed}: ${version} (${build}) → ${to.version}${to.build ? ` (${to.build})` : ''}`;
  return [
    paint.bold(title),
    ...packageRows(plan),
    '',
    `Whoever installs ${version} is told:`,
    ...wrap(message, '  '),
  ].join('\n');
}

export function formatRollback(result: Rollback, paint: Paint): string {
  const { feed, version, to, changed, dryRun } = result;
  if (!changed) return `${feed} is at ${to.version} already. To go further back, name a build with --to.`;
  if (dryRun) return `${formatRollbackPlan(result, paint)}\n\nA dry run: nothing was changed.`;
  const refused = result.packages.some(({ notDeprecated }) => notDeprecated);
  const rest = refused ? `but the registry would not deprecate ${version}` : `and ${version} is deprecated`;
  const title = `${refused ? paint.yellow('!') : paint.green('✓')} ${feed} is back at ${paint.bold(to.version)}, ${rest}`;
  return [title, ...packageRows(result)].join('\n');
}

function packageRows({ tag, packages }: Rollback): string[] {
  const rows = packages.map(({ name, tags }) => {
    const changes = Object.entries(tags).map(([which, to]) => (to ? `${which} → ${to}` : `${which} is removed`));
    return [name, changes.join(', ') || `${tag} stays where it is`];
  });
  return table(rows, '  ');
}
