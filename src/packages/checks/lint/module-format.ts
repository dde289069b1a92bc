import semver from 'semver';
import { asObject } from '../../json-text.js';
import { readDeclaredFormat } from '../readers/subpaths.js';
import type { PackageCode } from '../rule.js';

/** These look at a file's syntax where neither its extension nor `type` says what it is. */
const DETECTING_NODES = '^20.19.0 || >=22.7.0';

/** On which of the versions of Node that the package is for a file with `import` or `export` fails to load. */
export function findNodesWithoutModules(pkg: PackageCode, file: string): 'all' | 'older' | 'none' {
  const format = readDeclaredFormat(pkg, file);
  if (format === 'module') return 'none';
  if (format === 'commonjs') return 'all';
  const range = semver.validRange(String(asObject(pkg.packageJson.engines).node));
  return range && semver.subset(range, DETECTING_NODES) ? 'none' : 'older';
}
