import type * as z from 'zod';
import type { Env } from '../invocation.js';
import { pipelineSchema } from './schema.js';
import { formsOf, formsUnder, isLeftUnexpanded, takesMap } from './shape.js';
import type { ConfigFault } from './values.js';
import { expand, unsetHint } from './variables.js';

/** Readies YAML for the schema: expands variables, and reads a key with nothing after it as the user meant it. */
export function prepare(plain: unknown, env: Env): { data: unknown; faults: ConfigFault[] } {
  const faults: ConfigFault[] = [];

  function visit(value: unknown, forms: z.core.$ZodType[], path: PropertyKey[]): unknown {
    if (forms.length === 0) return value;
    const under = (child: unknown, key: PropertyKey): unknown => visit(child, formsUnder(forms, key), [...path, key]);
    if (value === null) return takesMap(forms) ? {} : isLeftUnexpanded(forms) ? '' : undefined;
    if (Array.isArray(value)) return value.map(under);
    if (typeof value === 'object') {
      if (path.at(-1) !== 'env') faults.push(...clashes(Object.keys(value), path));
      return Object.fromEntries(Object.entries(value).map(([key, child]) => [key, under(child, key)]));
    }
    if (typeof value !== 'string' || isLeftUnexpanded(forms)) return value;
    const expanded = expand(value, env);
    faults.push(...expanded.unset.map((name) => ({ path, message: `${name} is not set`, hint: unsetHint(name) })));
    return expanded.value;
  }

  return { data: visit(plain, formsOf(pipelineSchema), []), faults };
}

/** Names become file names, and Windows and macOS do not tell `ce` from `CE`. */
function clashes(keys: string[], path: PropertyKey[]): ConfigFault[] {
  const first = new Map(keys.toReversed().map((key) => [key.toLowerCase(), key]));
  return keys.flatMap((key) => {
    if (key in Object.prototype) return [{ path: [...path, key], message: 'cannot be used as a name' }];
    const twin = first.get(key.toLowerCase());
    return twin === key ? [] : [{ path: [...path, key], message: `differs from "${twin}" only in case` }];
  });
}
