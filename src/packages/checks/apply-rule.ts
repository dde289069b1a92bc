import { hasCode, messageOf } from '../../core/errors.js';
import { OVER_LIMIT, REGISTRY_UNREADABLE, TOOL_MISSING, type UngradedFinding } from './finding.js';
import type { Finder, Problem, RuleName } from './rule.js';

const MAX_FINDINGS_PER_RULE = 25;

/** A rule's findings in a package. `before` is its last release, if it has one. */
export async function applyRule<Input, Context>(
  rule: RuleName & Finder<Input, Context>,
  { before, after }: { before?: Input; after: Input },
  context: Context,
): Promise<UngradedFinding[]> {
  const { name, check } = rule;
  const inspect = async (pkg: Input): Promise<Problem[]> => ('inspect' in rule ? rule.inspect(pkg, context) : []);
  try {
    const problems =
      'inspect' in rule
        ? await findNewFlaws(inspect, before, after)
        : before && (await rule.compare(before, after, context));
    return summarize(problems ?? []).map(({ problem, atMost }) => ({ check, rule: name, message: problem, atMost }));
  } catch (error) {
    if (hasCode(error, 'interrupted')) throw error;
    const [reason = ''] = messageOf(error).split('\n');
    if (hasCode(error, 'checks-unfinished')) return [unfinishedFinding(check, TOOL_MISSING, reason)];
    if (hasCode(error, 'feed-unavailable', 'bad-npmrc')) return [unfinishedFinding(check, REGISTRY_UNREADABLE, reason)];
    // What the last release had too would otherwise need an override at every release.
    const isOld = before !== undefined && (await inspect(before).catch(() => undefined)) === undefined;
    const message = `is more than the rule ${name} can read: ${reason}`;
    return [{ check, rule: OVER_LIMIT, message, atMost: isOld ? 'warn' : undefined }];
  }
}

export function unfinishedFinding(check: RuleName['check'], rule: string, reason: string): UngradedFinding {
  return { check, rule, message: `is not fully checked: ${reason}`, atMost: 'warn' };
}

/** The last release is inspected only if there is something to look for in it. */
async function findNewFlaws<Input>(
  inspect: (pkg: Input) => Promise<Problem[]>,
  before: Input | undefined,
  after: Input,
): Promise<Problem[]> {
  const flaws = await inspect(after);
  if (flaws.length === 0 || !before) return flaws;
  const keyOf = ({ key, problem }: Problem): string => key ?? problem;
  const old = await inspect(before).then(
    (found) => new Set(found.map(keyOf)),
    () => undefined,
  );
  // If the last release cannot be read, nothing shows that a flaw is new.
  if (!old) return flaws.map((flaw) => ({ ...flaw, atMost: flaw.atMost ?? 'warn' }));
  return flaws.filter((flaw) => !old.has(keyOf(flaw)));
}

/** Drops repeats, and counts what is too many to list. Those that can shut a gate come first. */
function summarize(problems: Problem[]): Problem[] {
  const rank = ({ atMost }: Problem): number => [undefined, 'warn', 'info'].indexOf(atMost);
  const distinct = [...new Map(problems.map((found) => [found.problem, found])).values()];
  distinct.sort((a, b) => rank(a) - rank(b));
  const rest = distinct.splice(MAX_FINDINGS_PER_RULE);
  if (rest.length <= 1) return [...distinct, ...rest];
  return [...distinct, { problem: `has ${rest.length} more findings of this rule`, atMost: rest[0]?.atMost }];
}
