import { allows, listNamedIn } from '../../platforms.js';
import type { PlainRule } from '../rule.js';
import { describePlatform, fitsPlatform, listOwnBinaries, PLATFORM_FIELDS } from './binaries.js';

/** A cross-build that used the machine's own compiler and `process.arch` agrees with itself, and only its name is left. */
export const wrongPlatformRule: PlainRule = {
  name: 'wrong-platform',
  check: 'lint',
  inspect(pkg) {
    const { packageJson } = pkg;
    return PLATFORM_FIELDS.flatMap((field) => {
      const named = listNamedIn(pkg.name.replace(/^@.*\//, ''), field);
      if (named.length === 0 || named.some((name) => allows(packageJson[field], name))) return [];
      if (!listOwnBinaries(pkg).some((binary) => fitsPlatform(binary, packageJson))) return [];
      const problem = `is for ${describePlatform(packageJson)}, unlike its name, so npm will not install it on ${named.join(' or ')}`;
      return { problem, key: field };
    });
  },
};
