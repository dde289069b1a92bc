import { listFirst } from '../../core/text.js';
import { listInstallScripts } from '../install-scripts.js';
import type { JsonObject } from '../json-text.js';
import { type Dependency, isOptionalPeer, listBundledNames, listDependencies, stripAlias } from '../package-json.js';
import type { PlainRule, Problem, RuleContext } from './rule.js';

const MAX_DEPENDENCIES = 3000;

/** A package that an install brings, and the dependencies that lead to it. */
interface Installed {
  name: string;
  via: string[];
  /** Absent if no registry has it. */
  packageJson?: JsonObject;
}

/** Both trees are resolved as an install would do today, so a script that the last release brings too is not new. */
export const dependencyInstallScriptRule: PlainRule = {
  name: 'dependency-install-script',
  check: 'installScripts',
  async compare(before, after, context) {
    const earlier = listInstalledDependencies(before.packageJson);
    const bundled = listBundledNames(after.packageJson);
    const candidates = listInstalledDependencies(after.packageJson).filter(({ key }) => !bundled.includes(key));
    const areGained = await Promise.all(candidates.map((dependency) => isGained(dependency, earlier, context)));
    const gained = await resolveTree(
      candidates.filter((_, index) => areGained[index]),
      context,
    );
    const notable = gained.filter((found) => !found.packageJson || hasScript(found));
    if (notable.length === 0) return [];

    const old = await resolveTree(earlier, context);
    const isNew = ({ name }: Installed): boolean =>
      !old.some((other) => other.name === name && (hasScript(other) || !other.packageJson));
    const problems = notable.filter((found) => hasScript(found) && isNew(found)).map(describeScript);
    const unknown = notable.filter((found) => !found.packageJson && isNew(found)).map(({ name }) => name);
    if (unknown.length === 0) return problems;
    const problem = `gains ${listFirst([...new Set(unknown)], 10)}, whose install scripts are unknown: no registry could show them`;
    return [...problems, { problem, atMost: 'info' }];
  },
};

/** npm installs peers too, unless they are optional. */
function listInstalledDependencies(packageJson: JsonObject): Dependency[] {
  return listDependencies({ ...packageJson, devDependencies: {} }).filter(
    (dependency) => !isOptionalPeer(packageJson, dependency),
  );
}

/** Whether it is new, or its range now gives another version. A sibling that was there before has findings of its own. */
async function isGained(
  { name, specifier }: Dependency,
  earlier: Dependency[],
  { siblings, findDependency }: RuleContext,
): Promise<boolean> {
  const old = earlier.find((other) => other.name === name);
  if (!old) return true;
  if (old.specifier === specifier || siblings.has(name)) return false;
  const [was, is] = await Promise.all(
    [old.specifier, specifier].map((text) => findDependency?.(name, stripAlias(text))),
  );
  return was?.version !== is?.version;
}

/** Level by level, so that each package is named with its shortest path. */
async function resolveTree(roots: Dependency[], { findDependency }: RuleContext): Promise<Installed[]> {
  const all: Installed[] = [];
  const seen = new Set<string>();
  let level = roots.map((dependency) => ({ ...dependency, via: [] as string[] }));
  while (level.length > 0) {
    const unseen = level.filter(({ name, specifier }) => {
      const key = `${name}@${specifier}`;
      return !seen.has(key) && seen.add(key);
    });
    if (seen.size > MAX_DEPENDENCIES) throw new Error(`it has more than the limit of ${MAX_DEPENDENCIES} dependencies`);
    const found = await Promise.all(
      unseen.map(async ({ name, specifier, via }): Promise<Installed> => {
        return { name, via, packageJson: await findDependency?.(name, stripAlias(specifier)) };
      }),
    );
    all.push(...found);
    level = found.flatMap(({ name, via, packageJson = {} }) =>
      listInstalledDependencies(packageJson).map((dependency) => ({ ...dependency, via: [...via, name] })),
    );
  }
  return all;
}

/** A registry's short document has a flag in place of the scripts. */
function hasScript({ packageJson = {} }: Installed): boolean {
  return packageJson.hasInstallScript === true || listInstallScripts(packageJson, new Set()).size > 0;
}

function describeScript({ name, via, packageJson }: Installed): Problem {
  const path = via.length > 0 ? `, through ${via.join(' > ')}` : '';
  return { problem: `gains a dependency with an install script: ${name}@${packageJson?.version}${path}` };
}
