import { type PackageProblem, refuseProblems } from '../errors.js';
import type { Package } from '../read.js';
import { RULES } from './list.js';
import { toCheckedPackage } from './readers/contents.js';
import type { RuleContext } from './rule.js';

/**
 * Refuses (exit code 2) packages that cannot work or that give away a credential, whatever `checks` says and whatever
 * their last release had. Only new packages are checked, so a build that is already in a store stays usable.
 */
export async function refuseBrokenPackages(
  packages: readonly Package[],
  build: NonNullable<RuleContext['build']>,
): Promise<void> {
  const context: RuleContext = { siblings: new Map(packages.map(({ name, version }) => [name, version])), build };
  const problems: PackageProblem[] = [];
  for (const pkg of packages.map(toCheckedPackage))
    for (const rule of RULES) {
      if (rule.readsCode || !('inspect' in rule)) continue;
      for (const { problem, refusal } of await rule.inspect(pkg, context))
        if (refusal) problems.push({ ...refusal, message: build.secrets.mask(`${pkg.name} ${problem}`) });
    }
  refuseProblems(problems);
}
