import type { PlainRule } from '../rule.js';

export const alteredDependencyRule: PlainRule = {
  name: 'altered-dependency',
  check: 'lint',
  inspect: (pkg, { alteredDependencies = [] }) =>
    alteredDependencies.map(({ name, how, where }) => ({
      problem: `was built and tested with ${how === 'patch' ? 'a patch to' : 'an override of'} ${name} (${where}), which its users do not get`,
      // The last release is inspected with this build's context. An equal key would hide this as an old flaw.
      key: `${pkg.file} ${name} ${how}`,
      atMost: 'warn',
    })),
};
