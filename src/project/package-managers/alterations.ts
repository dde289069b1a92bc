import { asObject, isObject } from '../../packages/json-text.js';

// The forms in which projects write patches and overrides. Several package managers share each.

/** A package, or with `range` some of its versions. */
export interface Selector {
  name: string;
  range?: string;
}

/** A setting with which the project installs a dependency in another form than its users get. */
export interface Alteration {
  how: 'patch' | 'override';
  /** The file and the setting. */
  where: string;
  target: Selector;
  /** It applies only below these, outermost first. */
  parents: Selector[];
  /** Whether each parent must depend on the next one directly. */
  isDirect?: boolean;
  /** What an override installs. */
  specifier?: string;
}

/** Reads `name`, `@scope/name@^1` or Yarn's `name@npm:^1`. */
export function parseSelector(text: string): Selector {
  const [, name = '', range] = /^(@?[^@]*)(?:@(?:npm:)?(.*))?$/s.exec(text.trim()) ?? [];
  return { name, range };
}

/** `{ "name@1.0.0": "patches/name.patch" }` */
export function parsePatches(setting: unknown, where: string): Alteration[] {
  return Object.keys(asObject(setting)).map((key) => ({
    how: 'patch',
    where,
    target: parseSelector(key),
    parents: [],
  }));
}

/** `{ "parent": { ".": "1.0.0", "child": "2.0.0" } }` */
export function parseNestedOverrides(setting: unknown, where: string, parents: Selector[] = []): Alteration[] {
  return Object.entries(asObject(setting)).flatMap(([key, value]) => {
    const path = key === '.' ? parents : [...parents, parseSelector(key)];
    return isObject(value) ? parseNestedOverrides(value, where, path) : toOverride(path, value, where, false);
  });
}

/** `{ "parent@1>child": "2.0.0" }` */
export function parseArrowOverrides(setting: unknown, where: string): Alteration[] {
  return Object.entries(asObject(setting)).flatMap(([key, value]) =>
    // A range may have a `>` too.
    toOverride(key.split(/(?<![ |@])>/).map(parseSelector), value, where, true),
  );
}

/** `{ "parent/child": "2.0.0" }`, where a `**` stands for any packages between. */
export function parseResolutions(setting: unknown, where: string): Alteration[] {
  return Object.entries(asObject(setting)).flatMap(([key, value]) => {
    const steps: string[] = key.match(/(@[^/]+\/)?[^/]+/g) ?? [];
    const path = steps.filter((step) => step !== '**').map(parseSelector);
    return toOverride(path, value, where, !steps.includes('**', 1));
  });
}

function toOverride(path: Selector[], specifier: unknown, where: string, isDirect: boolean): Alteration[] {
  const target = path.at(-1);
  // `$name` repeats the range that the project itself declares.
  if (!target || typeof specifier !== 'string' || specifier.startsWith('$')) return [];
  const how = specifier.startsWith('patch:') ? 'patch' : 'override';
  return [{ how, where, target, parents: path.slice(0, -1), isDirect, specifier }];
}
