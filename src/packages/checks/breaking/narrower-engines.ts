import { asObject } from '../../json-text.js';
import { isNarrower } from '../readers/ranges.js';
import type { PlainRule, Problem } from '../rule.js';

/** No npm that can install from a registry runs on an older Node. */
const OLDEST_NODE = '0.10.0';
/** An install does not check other engines, such as `libvips`, and the package may do without them. */
const RUNTIMES = ['node', 'bun', 'deno'];

export const narrowerEnginesRule: PlainRule = {
  name: 'narrower-engines',
  check: 'breaking',
  compare(before, after) {
    const earlier = asObject(before.packageJson.engines);
    return Object.entries(asObject(after.packageJson.engines)).flatMap(([engine, range]): Problem | [] => {
      const [old, isNode] = [String(earlier[engine] ?? '*'), engine === 'node'];
      if (typeof range !== 'string' || !isNarrower(old, range, isNode ? OLDEST_NODE : undefined)) return [];
      const took = engine in earlier ? old : 'any';
      return {
        problem: `needs ${isNode ? 'Node' : engine} ${range} (engines), where ${before.version} took ${took}`,
        // A first range on npm is most often meant for those who work on the package.
        atMost: RUNTIMES.includes(engine) || (engine === 'npm' && engine in earlier) ? undefined : 'warn',
      };
    });
  },
};
