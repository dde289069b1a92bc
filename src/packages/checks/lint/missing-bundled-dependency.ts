import { listBundledNames, listDependencies } from '../../package-json.js';
import type { PlainRule, Problem } from '../rule.js';

const MISSING_BUNDLE: Problem['refusal'] = {
  code: 'missing-bundled-dependency',
  hint: "Install it in the package's own node_modules before packing (a workspace hoists it), or do not bundle it.",
};

export const missingBundledDependencyRule: PlainRule = {
  name: 'missing-bundled-dependency',
  check: 'lint',
  inspect({ packageJson, files }) {
    const dependencies = listDependencies(packageJson);
    const isOptional = (name: string): boolean => {
      const fields = dependencies.filter(({ key }) => key === name).map(({ field }) => field);
      return fields.includes('optionalDependencies') || (fields.length > 0 && !fields.includes('dependencies'));
    };
    return listBundledNames(packageJson)
      .filter((name) => !files.has(`node_modules/${name}/package.json`))
      .map((name): Problem => {
        const problem = `bundles ${name}, but has no node_modules/${name}`;
        return isOptional(name) ? { problem, atMost: 'warn' } : { problem, refusal: MISSING_BUNDLE };
      });
  },
};
