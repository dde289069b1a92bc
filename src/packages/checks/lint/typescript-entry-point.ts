import { getExportedSubpaths, hasExportedFile, resolveExport } from '../../entry-points.js';
import { asObject } from '../../json-text.js';
import { DECLARATION, TYPESCRIPT } from '../readers/file-kinds.js';
import type { PlainRule, Problem } from '../rule.js';
import { groupByKey } from './flaw-keys.js';
import { listUnappliedFields } from './publish-config.js';

const COMPONENT = /\.(astro|svelte|vue)$/;

export const typescriptEntryPointRule: PlainRule = {
  name: 'typescript-entry-point',
  check: 'lint',
  inspect({ packageJson, files }) {
    const subpaths = getExportedSubpaths(packageJson);
    const { node, bun, deno } = asObject(packageJson.engines);
    const isForOtherRuntime = !node && (bun || deno);
    if (isForOtherRuntime || listUnappliedFields(packageJson).includes(subpaths ? 'exports' : 'main')) return [];
    // A framework that compiles a package's components compiles the TypeScript beside them too.
    const hasComponents = [...files].some((file) => COMPONENT.test(file));
    const problems = Object.entries(subpaths ?? { '.': packageJson.main }).flatMap(([subpath, value]) =>
      ['import', 'require'].flatMap((method): Problem | [] => {
        const target = resolveExport(value, ['node', method]);
        if (!target || !TYPESCRIPT.test(target) || DECLARATION.test(target) || !hasExportedFile(target, files))
          return [];
        if (hasComponents && subpath !== '.') return [];
        const field = subpaths ? `exports["${subpath}"]` : '"main"';
        return {
          problem: `names ${target} in its ${field}, and Node does not load TypeScript from node_modules`,
          key: subpath === '.' ? 'root' : 'subpath',
          // A subpath may offer the source on purpose.
          atMost: subpath === '.' ? undefined : 'warn',
        };
      }),
    );
    return groupByKey(problems);
  },
};
