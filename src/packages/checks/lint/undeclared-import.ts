import { isBuiltin } from 'node:module';
import { asObject } from '../../json-text.js';
import { listBundledNames, listDependencies } from '../../package-json.js';
import { DECLARATION } from '../readers/file-kinds.js';
import type { CodeRule, PackageCode, Problem } from '../rule.js';
import { groupByKey } from './flaw-keys.js';
import { listOutsideImports, type OutsideImport } from './imports/walk.js';

/** Such as `node:fs`, `virtual:x`, `$app/x`, `~icons/x`, a generated `.client/x`, a URL, or a request for one of webpack's loaders. */
const VIRTUAL = /[:!]|^([$./\\]|~\w|__)/;
/** Modules that the program which runs the code supplies. */
const FROM_HOST = ['vscode', 'electron', 'atom', 'bun', 'pnpapi', 'meteor', 'k6'];
/** No package has such a name as `@theme/Layout`. A framework may define it, and declare its types. */
const ALIAS = /^@\w.*[A-Z]/;

export const undeclaredImportRule: CodeRule = {
  name: 'undeclared-import',
  check: 'lint',
  readsCode: true,
  async inspect(pkg) {
    const available = listAvailableNames(pkg);
    const problems = (await listOutsideImports(pkg)).flatMap((found): Problem | [] => {
      const { kind, target, importer, isLazy } = found;
      if (kind !== 'package' || isLazy || VIRTUAL.test(target) || isBuiltin(target)) return [];
      const name = /^(@[^/]*\/)?[^/?]*/.exec(target)?.[0] ?? target;
      const isTypes = DECLARATION.test(importer);
      const typesName = `@types/${name.replace(/^@(.*)\//, '$1__')}`;
      if (available.has(name) || (isTypes && available.has(typesName))) return [];
      if (isTypes && ALIAS.test(name)) return [];
      const development = asObject(pkg.packageJson.devDependencies);
      const reason = name in development ? 'is only in its devDependencies' : 'is not among its dependencies';
      return {
        problem: `imports ${name} in ${importer}, but ${name} ${reason}`,
        key: `${isTypes ? 'types' : 'code'} ${name}`,
        atMost: mayUserHave(name, found) || isForWebOnly(importer, pkg) ? 'warn' : undefined,
      };
    });
    return groupByKey(problems);
  },
};

function listAvailableNames({ name, packageJson, files }: PackageCode): Set<string> {
  const inside = [...files].flatMap((file) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)\//.exec(file)?.[1] ?? []);
  return new Set([
    name,
    ...FROM_HOST,
    ...listDependencies({ ...packageJson, devDependencies: {} }).map(({ key }) => key),
    ...Object.keys(asObject(packageJson.peerDependenciesMeta)),
    ...listBundledNames(packageJson),
    ...inside,
  ]);
}

/** Whoever imports `oar/react` has React, and a pattern opens files that nobody is meant to import. */
function mayUserHave(name: string, { entry: { subpath, isCurrent } }: OutsideImport): boolean {
  const words = subpath.split(/[^a-z\d]+/i).filter(Boolean);
  const isAdapter = words.includes(/[a-z\d]+/i.exec(name)?.[0] ?? '');
  return isAdapter || !isCurrent || subpath.includes('*') || ALIAS.test(name);
}

/** React Native loads another file in its place. */
function isForWebOnly(file: string, { files }: PackageCode): boolean {
  return files.has(file.replace(/\.\w+$/, '.native$&'));
}
