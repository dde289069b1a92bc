import { getExportedSubpaths } from '../../entry-points.js';
import type { PlainRule, Problem } from '../rule.js';
import { listUsualTargets } from './usual-targets.js';

const BAD_EXPORTS: Problem['refusal'] = {
  code: 'bad-package',
  hint: 'Node cannot load such a package: correct its package.json.',
};

export const invalidExportsRule: PlainRule = {
  name: 'invalid-exports',
  check: 'lint',
  inspect({ packageJson }) {
    const subpaths = getExportedSubpaths(packageJson) ?? {};
    const problems = listUsualTargets(subpaths['.'])
      .filter((target) => !target.startsWith('./'))
      .map((target) => ({ problem: `has "${target}" in exports["."], which must start with "./"`, key: 'target' }));
    const stray = Object.keys(subpaths).find((key) => !key.startsWith('.'));
    if (stray)
      problems.push({ problem: `has the condition "${stray}" beside subpaths in "exports"`, key: 'condition' });
    return problems.map((found) => ({ ...found, refusal: BAD_EXPORTS }));
  },
};
