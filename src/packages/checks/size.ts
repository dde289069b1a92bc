import { formatBytes } from '../../core/text.js';
import type { CheckedPackage, PlainRule } from './rule.js';

const MIN_GROWTH_BYTES = 100_000;

export const sizeRule: PlainRule = {
  name: 'size-doubled',
  check: 'size',
  compare(before, after) {
    const [earlier, later] = [readSizes(before), readSizes(after)];
    const [was, is] = [sum(earlier), sum(later)];
    if (is <= 2 * was || is - was <= MIN_GROWTH_BYTES) return [];
    const [largest] = [...later]
      .map(([path, size]) => ({ path, growth: size - (earlier.get(path) ?? 0) }))
      .sort((a, b) => b.growth - a.growth);
    const cause = largest ? `; ${largest.path} adds the most, ${formatBytes(largest.growth)}` : '';
    return [{ problem: `grows from ${formatBytes(was)} to ${formatBytes(is)} unpacked${cause}` }];
  },
};

function readSizes({ entries }: CheckedPackage): Map<string, number> {
  return new Map(entries.map(({ path, size }) => [path, size]));
}

function sum(sizes: Map<string, number>): number {
  return [...sizes.values()].reduce((total, size) => total + size, 0);
}
