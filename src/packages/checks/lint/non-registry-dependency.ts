import { toFilePath } from '../../entry-points.js';
import { isLocalSpecifier, isOptionalPeer, listBundledNames, listDependencies } from '../../package-json.js';
import type { PlainRule, Problem } from '../rule.js';

/** With a protocol, as `git@host:path`, or as GitHub's `owner/repository`. */
const GIT = /^(git(\+\w+)?|ssh|github|gitlab|bitbucket|gist|sourcehut):|^[^\s:@/]+@[^\s:/]+:|^[\w.-]+\/[\w.-]+(#|$)/i;
const URL = /^https?:/i;

export const nonRegistryDependencyRule: PlainRule = {
  name: 'non-registry-dependency',
  check: 'lint',
  inspect({ packageJson, files }, { siblings }) {
    const bundled = listBundledNames(packageJson);
    const dependencies = listDependencies({ ...packageJson, devDependencies: {} });
    return dependencies.flatMap(({ field, key, name, specifier }): Problem | [] => {
      if (isOptionalPeer(packageJson, { field, key }) || bundled.includes(key) || siblings.has(name)) return [];
      const text = specifier.trim();
      // A URL may hold a login.
      const fact = `has "${key}": "${text.replace(/(?<=https?:\/\/)[^/]*@/i, '')}" in ${field}`;
      const atMost = field === 'optionalDependencies' ? 'warn' : undefined;
      if (isLocalSpecifier(text)) {
        const path = toFilePath(text.replace(/^file:/, ''));
        if (files.has(path) || files.has(`${path}/package.json`)) return [];
        return { problem: `${fact}, which works only where the package was made`, key, atMost };
      }
      if (!GIT.test(text) && !URL.test(text)) return [];
      return {
        problem: `${fact}, and npm 12 refuses git and URL dependencies unless the user allows them`,
        key,
        atMost,
      };
    });
  },
};
