import { allows, isPlatformPackage, toList } from '../../platforms.js';
import type { PlainRule, Problem } from '../rule.js';

/** Stands for every value that neither release names. */
const OTHERS = '';

export const narrowerPlatformsRule: PlainRule = {
  name: 'narrower-platforms',
  check: 'breaking',
  compare({ packageJson: before, version }, { packageJson: after }) {
    return ['os', 'cpu', 'libc'].flatMap((field): Problem | [] => {
      const [old, now] = [toList(before[field]), toList(after[field])];
      const named = [...old, ...now].map((entry) => entry.replace(/^!/, '')).filter((value) => value !== 'any');
      const values = new Set([...named, ...(field === 'libc' ? ['glibc', 'musl'] : [OTHERS])]);
      const lost = [...values].filter((value) => allows(old, value) && !allows(now, value));
      if (lost.length === 0) return [];
      return {
        problem: lost.includes(OTHERS)
          ? `installs only on ${now.join(', ')} (${field}), where ${version} took ${old.join(', ') || 'any'}`
          : `no longer installs on ${lost.join(', ')} (${field})`,
        // A binary was always linked with one libc, whether or not its package said so.
        atMost: field === 'libc' && old.length === 0 && isPlatformPackage(before) ? 'warn' : undefined,
      };
    });
  },
};
