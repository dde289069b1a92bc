import { allows } from '../../platforms.js';
import type { PlainRule } from '../rule.js';

/** How the names of platform packages spell each value of `libc`. */
const SPELLINGS = {
  musl: /(?<![a-z\d])((linux)?musl(eabi(hf)?)?|alpine)(?![a-z\d])/,
  glibc: /(?<![a-z\d])(gnu(eabi(hf)?)?|glibc)(?![a-z\d])/,
};

export const wrongLibcRule: PlainRule = {
  name: 'wrong-libc',
  check: 'lint',
  inspect({ name, packageJson: { libc } }) {
    const named = Object.entries(SPELLINGS).flatMap(([value, word]) =>
      word.test(name.replace(/^@.*\//, '')) ? value : [],
    );
    if (named.length === 0 || named.some((value) => allows(libc, value))) return [];
    const problem = `has "libc": ${JSON.stringify(libc)}, unlike its name, so npm will not install it on a ${named[0]} system`;
    return [{ problem, key: 'libc' }];
  },
};
