import { resolveExport } from '../../entry-points.js';

/** How Node and bundlers ask for a package. A file under any other condition, such as `source`, serves few users. */
const DEFAULT_CONDITIONS = ['node', 'browser'].flatMap((host) => ['import', 'require'].map((method) => [host, method]));

/** The targets that a value of `exports` gives to Node and to bundlers. */
export function listUsualTargets(value: unknown): string[] {
  return DEFAULT_CONDITIONS.flatMap((conditions) => resolveExport(value, conditions) ?? []);
}
