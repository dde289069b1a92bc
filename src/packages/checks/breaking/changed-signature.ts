import type ts from 'typescript';
import { listFirst, plural } from '../../../core/text.js';
import { DeclarationDiff, type Difference, stripBundlerSuffix } from '../readers/declaration-diff.js';
import { matchDeclaredNames } from '../readers/declared-names.js';
import type { CodeRule } from '../rule.js';

const MAX_DETAILS = 5;
const MAX_QUOTED_LENGTH = 80;

export const changedSignatureRule: CodeRule = {
  name: 'changed-signature',
  check: 'breaking',
  readsCode: true,
  async compare(before, after) {
    const match = await matchDeclaredNames(before, after);
    if (!match) return [];
    const diff = new DeclarationDiff(match.before, match.after);
    const changes = new Map<string, Difference[]>();
    const compare = (name: string, was: ts.Symbol, is: ts.Symbol): void => {
      const differences = diff.compare(was, is);
      if (differences.length > 0 && !changes.has(name)) changes.set(name, differences);
    };
    for (const { name, was, is } of match.kept.values())
      compare(name === 'default' ? 'the default export' : name, was, is);
    // An export also changes with a type that it uses and that is not exported. The list grows as it is read.
    for (const [was, is] of diff.referenced) if (!match.kept.has(was)) compare(stripBundlerSuffix(was.name), was, is);
    if (changes.size === 0) return [];

    const all = [...changes].map(([name, differences]) => ({ name, detail: describe(name, differences) }));
    const detailed = all.filter(({ detail }) => detail).slice(0, MAX_DETAILS);
    const others = all.filter((change) => !detailed.includes(change)).map(({ name }) => name);
    const parts = [...detailed.map(({ detail }) => detail), ...(others.length > 0 ? [listFirst(others, 50)] : [])];
    return [{ problem: `changes ${plural(all.length, 'declaration')}: ${parts.join('; ')}`, atMost: 'info' }];
  },
};

/** Says how it changed, if that is short. */
function describe(name: string, differences: Difference[]): string | undefined {
  const lost = differences.flatMap(({ member, is }) => (member && !is ? member : []));
  if (lost.length > 0) return `${name} loses ${listFirst(lost, 5)}`;
  const [{ member, was, is } = {}, ...others] = differences;
  const [old, now] = [was, is].map((node) => node && quote(node));
  const rest = others.length > 0 ? ` (and ${others.length} more)` : '';
  if (old && was === is) return `${name} gains the required ${old}${rest}`;
  if (!old || !now || old === now) return undefined;
  const isNamed = !member && old.split(/[^\w$]/).includes(name);
  return `${isNamed ? '' : `in ${name}, `}${old} → ${now}${rest}`;
}

function quote(node: ts.Node): string | undefined {
  const text = node
    .getText()
    .replace(/\/\*[\s\S]*?\*\/|(?<!\S)\/\/.*/g, '')
    .replace(/\s+/g, ' ')
    .replace(/(?<=[(<]) |,? (?=\))/g, '')
    .replace(/^((export|declare|default|function) )+|[;,]$/g, '');
  return text.length <= MAX_QUOTED_LENGTH ? `\`${text}\`` : undefined;
}
