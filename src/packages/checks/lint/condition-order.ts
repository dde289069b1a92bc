import {
  getExportedSubpaths,
  hasExportedFile,
  type PackageFiles,
  resolveExport,
  toExportedPath,
} from '../../entry-points.js';
import { asObject, isObject } from '../../json-text.js';
import { TYPESCRIPT } from '../readers/file-kinds.js';
import type { PlainRule, Problem } from '../rule.js';
import { groupByKey } from './flaw-keys.js';

const METHODS = ['import', 'require'];
/** Whoever asks for one of these also asks for `import` or `require`. A tool that asks for `style` may ask for neither. */
const ENVIRONMENTS =
  /^(node|node-addons|browser|worker|workerd|edge-light|deno|bun|electron|react-native|react-server|development|production)$/;
/** Without these, users get another file that works too. */
const PREFERENCES = /^(module|module-sync|types(@.*)?)$/;

export const conditionOrderRule: PlainRule = {
  name: 'condition-order',
  check: 'lint',
  inspect({ packageJson, files }) {
    const maps = { exports: getExportedSubpaths(packageJson) ?? {}, imports: asObject(packageJson.imports) };
    const problems = Object.entries(maps).flatMap(([field, map]) =>
      Object.entries(map).flatMap(([subpath, value]) => findHidden(value, [], `${field}["${subpath}"]`, files)),
    );
    return groupByKey(problems);
  },
};

/** The conditions that earlier ones always win over, with another file. */
function findHidden(value: unknown, outer: string[], field: string, files: PackageFiles): Problem[] {
  if (Array.isArray(value)) return value.flatMap((fallback) => findHidden(fallback, outer, field, files));
  if (!isObject(value)) return [];
  return Object.entries(value).flatMap(([condition, target], index, entries) => {
    const path = [...outer, condition];
    const needsMethod = ENVIRONMENTS.test(condition) || PREFERENCES.test(condition);
    const requests =
      needsMethod && !path.some((name) => METHODS.includes(name)) ? METHODS.map((method) => [...path, method]) : [path];
    const winners = requests.map((request) =>
      entries.slice(0, index).find(([name, earlier]) => resolveExport({ [name]: earlier }, request) !== undefined),
    );
    if (condition === 'default' || winners.includes(undefined)) return findHidden(target, path, field, files);

    const given = requests.map((request) => resolveExport(value, request));
    const isSame = requests.some((request, at) => resolveExport(target, request) === given[at]);
    const isTypes = condition.startsWith('types');
    if (isSame || (isTypes && given.every((file) => !file || hasTypes(file, files)))) return [];
    const names = [...new Set(winners.map((winner) => `"${winner?.[0]}"`))].join(' and ');
    const effect = isTypes ? 'TypeScript finds it only by a fallback that other tools lack' : 'it is never used';
    return {
      problem: `has "${condition}" after ${names} in ${field}, so ${effect}`,
      key: condition,
      atMost: ENVIRONMENTS.test(condition) || METHODS.includes(condition) ? undefined : 'warn',
    };
  });
}

/** Whether TypeScript has what it needs in a target, or beside it. */
function hasTypes(target: string, files: PackageFiles): boolean {
  const path = toExportedPath(target).replace(/\.([cm]?)js$/, '.d.$1ts');
  return TYPESCRIPT.test(target) || hasExportedFile(path, files);
}
