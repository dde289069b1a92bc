import { applyRule } from '../../../src/packages/checks/apply-rule.js';
import { RULES } from '../../../src/packages/checks/list.js';
import { readPackageCode } from '../../../src/packages/checks/readers/contents.js';
import { packageFile } from '../files/tarballs.js';

/** A package as `[package.json, files]`, as `packageFile` takes them. Its name defaults to `oar`. A string is a tarball. */
type Release = string | [object, object?];

/**
 * What the rules find in a package, given its last release or `undefined`. It applies them in this process. `only` is the
 * name of a check or of a rule.
 */
export async function findingsOf(only: string, earlier: Release | undefined, later: Release, context = {}) {
  const read = (release) =>
    readPackageCode(
      typeof release === 'string' ? release : packageFile({ name: 'oar', ...release[0] }, release[1]),
      512,
    );
  const pair = { before: earlier && (await read(earlier)), after: await read(later) };
  const rules = RULES.filter(({ name, check }) => only === name || only === check);
  if (rules.length === 0) throw new Error(`No rule or check is called ${only}`);
  const found = [];
  for (const rule of rules) found.push(...(await applyRule(rule as any, pair, { siblings: new Map(), ...context })));
  return found;
}
