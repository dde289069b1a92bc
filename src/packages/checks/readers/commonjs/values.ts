// What can be told of a JavaScript value without running the code that makes it.

export interface Value {
  /** Not set if it may be anything. */
  type?: 'object' | 'function' | 'primitive';
  members?: Map<string, Lazy>;
  /** Set if it may have more members than those. */
  isOpen?: boolean;
  /** Set if it is seen to get a member whose name only a run would tell. */
  hasComputedKey?: boolean;
  /** Of a primitive. */
  constant?: unknown;
  /** Of an array. */
  items?: Lazy[];
  call?(args: Lazy[], self?: Lazy): Lazy;
  setters?: Map<string | undefined, Value>;
  /** Set if it is one of these, and only a run would tell which. */
  options?: Lazy[];
  /** Set for what `require` gives for another package, and for what has taken that package's names. */
  dependencies?: string[];
}

/** Other files are read only if their values turn out to matter. */
export type Lazy = Value | (() => Lazy);

const MAX_OPTIONS = 8;
const MAX_HOPS = 50;

export const unknown = (): Value => ({ isOpen: true });
export const constant = (value: unknown): Value => ({ type: 'primitive', constant: value });
export const object = (members: Record<string, Lazy> = {}): Value => ({
  type: 'object',
  members: new Map(Object.entries(members)),
});
export const array = (items: Lazy[]): Value => ({ type: 'object', items });
/** A string or number that is worked out, or the like. */
export const nameless = (): Value => ({});
export const callable = (call: Value['call']): Value => ({ type: 'function', call });
/** A variable with no value yet. Code that was not followed may give it one. */
export const unset = (): Value => ({ options: [] });

export function force(lazy: Lazy | undefined): Value {
  let value = lazy;
  for (let hops = 0; typeof value === 'function'; hops++) value = hops < MAX_HOPS ? value() : undefined;
  return value ?? unknown();
}

export function once(make: () => Lazy): Lazy {
  let value: Value | undefined;
  return () => {
    if (value) return value;
    // A value that depends on itself finds this.
    value = unknown();
    value = force(make());
    return value;
  };
}

export function either(...choices: Lazy[]): Lazy {
  const options = [...new Set(choices.flatMap((lazy) => (typeof lazy !== 'function' && lazy.options) || lazy))];
  if (options.length > MAX_OPTIONS) return giveAway(options);
  return (options.length === 1 && options[0]) || { options };
}

export function listOptions(lazy: Lazy | undefined, depth = 0): Value[] {
  const value = force(lazy);
  if (!value.options) return [value];
  if (value.options.length === 0 || depth > 3) return [unknown()];
  return value.options.flatMap((option) => listOptions(option, depth + 1));
}

/** The value itself, if that needs no other file to be read. */
export function peek(lazy: Lazy | undefined): Value {
  return typeof lazy === 'object' ? lazy : unknown();
}

export function isTruthy(lazy: Lazy): boolean | undefined {
  const { type, constant } = peek(lazy);
  return type && (type !== 'primitive' || Boolean(constant));
}

export function isUndefined({ type, constant }: Value): boolean {
  return type === 'primitive' && constant === undefined;
}

export function toKey(lazy: Lazy | undefined): string | undefined {
  const { type, constant } = peek(lazy);
  return type === 'primitive' ? String(constant) : undefined;
}

export function getMember(owner: Lazy, key: string | undefined): Lazy {
  if (key === undefined) return unknown();
  const read = (value: Value): Lazy => {
    const isMarker =
      (key === 'default' || key === '__esModule') && value.type === 'object' && !value.isOpen && !value.dependencies;
    return value.members?.get(key) ?? value.items?.[Number(key)] ?? (isMarker ? constant(undefined) : unknown());
  };
  if (typeof owner !== 'function' && !owner.options) return read(owner);
  const readOther = (value: Value): Lazy => {
    // A compiled ES module has no names but its own, so a re-export of any other is empty.
    const lacks = value.members?.has('__esModule') && !value.isOpen && !value.dependencies && !value.members.has(key);
    return lacks && !(key in Object.prototype) ? constant(undefined) : read(value);
  };
  return once(() => either(...listOptions(owner).map(readOther)));
}

export function setMember(owner: Lazy, key: string | undefined, member: Lazy, isCertain = true): void {
  for (const value of listOptions(owner)) {
    value.setters?.get(key)?.call?.([member], value);
    if (key === undefined) value.hasComputedKey = true;
    if (key === undefined || key === '__proto__' || value.items) value.isOpen = true;
    else {
      value.members ??= new Map();
      const old = value.members.get(key);
      value.members.set(key, isCertain || !old ? member : either(old, member));
    }
  }
}

/** The keys that a value is known to have, and what else it may have. */
export function listKeys(owner: Lazy | undefined): { keys: string[]; isOpen: boolean; dependencies: string[] } {
  const options = listOptions(owner);
  const members = options.flatMap(({ members }) => [...(members ?? [])]);
  return {
    keys: [...new Set(members.flatMap(([key, member]) => (isUndefined(peek(member)) ? [] : key)))],
    isOpen: options.some(({ isOpen, items }) => isOpen || items),
    dependencies: options.flatMap(({ dependencies }) => dependencies ?? []),
  };
}

export function copyMembers(target: Lazy, source: Lazy, except?: string): void {
  const { keys, isOpen, dependencies } = listKeys(source);
  for (const key of keys) if (key !== except) setMember(target, key, getMember(source, key));
  if (isOpen) setMember(target, undefined, unknown());
  if (dependencies.length === 0) return;
  for (const value of listOptions(target)) value.dependencies = [...(value.dependencies ?? []), ...dependencies];
}

/** Code that cannot be followed has got hold of these values, and may add to them. */
export function giveAway(values: Lazy[]): Value {
  for (const value of values.map(peek)) for (const option of value.options ?? [value]) peek(option).isOpen = true;
  return unknown();
}
