import semver from 'semver';
import { isOptionalPeer, listBundledNames, listDependencies, stripAlias } from '../../package-json.js';
import type { PlainRule, Problem } from '../rule.js';

const PRIVATE_MEMBER: Problem['refusal'] = {
  code: 'private-dependency',
  hint: 'Make it public, bundle it, or move it to devDependencies.',
};

export const privateDependencyRule: PlainRule = {
  name: 'private-dependency',
  check: 'lint',
  inspect({ packageJson }, { build }) {
    const privateMembers = build?.privateMembers;
    const bundled = listBundledNames(packageJson);
    const needed = listDependencies(packageJson).filter(({ field, key, name, specifier }) => {
      if (field === 'devDependencies' || bundled.includes(key) || !privateMembers?.has(name)) return false;
      if (isOptionalPeer(packageJson, { field, key })) return false;
      // A range that the member is outside of means a release on the registry.
      const range = stripAlias(specifier);
      return ['', '*'].includes(range) || semver.satisfies(privateMembers.get(name) ?? '', range);
    });
    return needed.map(({ name }) => ({ problem: `depends on ${name}, which is private`, refusal: PRIVATE_MEMBER }));
  },
};
