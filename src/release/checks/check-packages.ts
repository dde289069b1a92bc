import { availableParallelism } from 'node:os';
import type { CheckName } from '../../config/sections/checks.js';
import type { Invocation } from '../../core/invocation.js';
import { mapParallel } from '../../core/parallel.js';
import { oneLine } from '../../core/text.js';
import { applyRule } from '../../packages/checks/apply-rule.js';
import type { UngradedFinding } from '../../packages/checks/finding.js';
import { RULES } from '../../packages/checks/list.js';
import { toCheckedPackage } from '../../packages/checks/readers/contents.js';
import type { PackageContext, RuleContext } from '../../packages/checks/rule.js';
import type { Package } from '../../packages/read.js';
import { CodeReader } from './code-reader.js';
import { CHECK_LIMITS, type CheckLimits } from './limits.js';

/** A package, and its last release if it has one. */
export interface CheckInput extends PackageContext, Pick<RuleContext, 'findDependency'> {
  pkg: Package;
  earlier?: Package;
}

export interface CheckOptions extends Pick<Invocation, 'signal' | 'secrets'> {
  checks: readonly CheckName[];
  limits?: CheckLimits;
}

const MAX_READERS = 4;
/** A further process must load the tools again, which costs as much as reading about this much. */
const BYTES_PER_READER = 500_000;

/** The findings of each package, in the order of the rules. */
export async function checkPackages(
  inputs: readonly CheckInput[],
  { checks, limits = CHECK_LIMITS, signal, secrets }: CheckOptions,
): Promise<UngradedFinding[][]> {
  const bytes = inputs.flatMap(({ pkg }) => pkg.entries).reduce((sum, { size }) => sum + size, 0);
  const count = Math.min(MAX_READERS, availableParallelism(), Math.ceil(bytes / BYTES_PER_READER));
  const idle: CodeReader[] = [];
  const check = async ({ pkg, earlier, findDependency, ...context }: CheckInput): Promise<UngradedFinding[]> => {
    const rules = RULES.filter((rule) => checks.includes(rule.check) && (earlier || 'inspect' in rule));
    const pair = { before: earlier && toCheckedPackage(earlier), after: toCheckedPackage(pkg) };
    const reader = idle.pop() ?? new CodeReader(limits, signal);
    const codeRules = rules.filter(({ readsCode }) => readsCode);
    const found = await Promise.all([
      reader.read(codeRules, { file: pkg.file, earlier: earlier?.file, context }),
      ...rules.map((rule) => (rule.readsCode ? [] : applyRule(rule, pair, { ...context, findDependency }))),
    ]).finally(() => idle.push(reader));
    return tidy(found.flat(), (text) => oneLine(secrets.mask(text)));
  };
  try {
    return await mapParallel(inputs, Math.max(count, 1), check);
  } finally {
    await Promise.all(idle.map((reader) => reader.stop()));
  }
}

/** Messages quote the package, so they are made safe to print. Several rules may miss the same tool. */
function tidy(findings: UngradedFinding[], clean: (text: string) => string): UngradedFinding[] {
  const position = ({ rule }: UngradedFinding): number => RULES.findIndex(({ name }) => name === rule);
  const cleaned = findings.map((finding) => ({ ...finding, message: clean(finding.message) }));
  const distinct = new Map(cleaned.map((finding) => [`${finding.check} ${finding.message}`, finding]));
  return [...distinct.values()].sort((a, b) => position(a) - position(b));
}
