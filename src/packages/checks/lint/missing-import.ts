import { hasInstallScript } from '../../entry-points.js';
import { DECLARATION } from '../readers/file-kinds.js';
import type { CodeRule, Problem } from '../rule.js';
import { groupByKey, toLastingName } from './flaw-keys.js';
import { resolveCode } from './imports/resolve.js';
import { listOutsideImports } from './imports/walk.js';

const COMPILED = /\.node$|(^|\/)build\/(Release|Debug)\//;
/** A user's own declarations may cover these, with `declare module '*.css'`. */
const ASSET = /\.(css|s[ac]ss|less|svg|png|jpe?g|gif|webp|wasm|html|vue|svelte|astro)$/;

export const missingImportRule: CodeRule = {
  name: 'missing-import',
  check: 'lint',
  readsCode: true,
  async inspect(pkg) {
    const mayBeMadeOnInstall = hasInstallScript(pkg.packageJson, pkg.files);
    const problems = (await listOutsideImports(pkg)).flatMap(
      ({ kind, target, importer, entry, isLazy }): Problem | [] => {
        const isTypes = DECLARATION.test(importer);
        if (kind !== 'file' || (isTypes && ASSET.test(target)) || (mayBeMadeOnInstall && COMPILED.test(target)))
          return [];
        // A path that leaves the package may lead to the user's project, or to what a tool generates there.
        if (target.startsWith('../') && (isLazy || /\/\.\w/.test(target))) return [];
        const what = isTypes && resolveCode(target, pkg.files) ? `declarations for ${target}` : target;
        const note = mayBeMadeOnInstall ? ', unless its install script makes it' : '';
        return {
          problem: `lacks ${what}, which ${importer} imports${note}`,
          key: `${isTypes ? 'types' : 'code'} ${toLastingName(target)}`,
          atMost: isLazy || mayBeMadeOnInstall || !entry.isCurrent ? 'warn' : undefined,
        };
      },
    );
    return groupByKey(problems);
  },
};
