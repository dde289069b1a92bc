// The parts of JavaScript and of compilers' libraries with which modules put their exports together.
import {
  array,
  callable,
  constant,
  copyMembers,
  either,
  getMember,
  type Lazy,
  listKeys,
  listOptions,
  object,
  peek,
  setMember,
  toKey,
  unknown,
  type Value,
} from './values.js';

/** The globals of a file under Node, with `process.env.NODE_ENV` set to `mode`. */
export function createGlobals(mode: string): Record<string, Lazy> {
  const partly = (members: Record<string, Lazy>): Value => ({ ...object(members), type: undefined, isOpen: true });
  const first = callable(([value = unknown()]) => value);
  const keys = callable(([owner]) => toKeyArray(owner));
  const test = callable(unknown);
  return {
    undefined: constant(undefined),
    define: constant(undefined),
    window: constant(undefined),
    process: partly({ env: partly({ NODE_ENV: constant(mode) }) }),
    Object: partly({
      keys,
      getOwnPropertyNames: keys,
      entries: callable(([owner = unknown()]) =>
        array(listItems(toKeyArray(owner)).map((key) => array([key, getMember(owner, toKey(key))]))),
      ),
      getOwnPropertyDescriptors: callable(([owner]) => {
        const descriptors = object();
        for (const key of listItems(toKeyArray(owner))) setMember(descriptors, toKey(key), unknown());
        return descriptors;
      }),
      freeze: first,
      seal: first,
      getOwnPropertyDescriptor: test,
      getPrototypeOf: test,
      prototype: object({ hasOwnProperty: test, propertyIsEnumerable: test, toString: test }),
      create: callable(([parent]) => ({ ...object(), isOpen: peek(parent).constant !== null })),
      assign: callable(([target = unknown(), ...sources]) => {
        for (const source of sources) copyMembers(target, source);
        return target;
      }),
      defineProperty: callable(([target = unknown(), key, descriptor = unknown()]) =>
        define(target, toKey(key), descriptor),
      ),
      defineProperties: callable(([target = unknown(), descriptors = unknown()]) => {
        for (const key of listItems(toKeyArray(descriptors)))
          define(target, toKey(key), getMember(descriptors, toKey(key)));
        return target;
      }),
    }),
    Symbol: partly({ toStringTag: constant('@@toStringTag'), iterator: constant('@@iterator') }),
  };
}

/** Compilers' helpers whose code may be in a library, or would make every imported file be read. */
export function callHelper(name: string | undefined, [source, target]: Lazy[]): Lazy | undefined {
  if (!source) return undefined;
  if (/^_+(import(Star|Default)|interop_?require_?(wildcard|default)|interopNamespace\w*|toESM)$/i.test(name ?? ''))
    return either(source, object({ default: source }));
  if (!target || (name !== '__exportStar' && name !== '_export_star')) return undefined;
  copyMembers(target, source, 'default');
  return source;
}

/** A value's keys as an array. An unknown item stands for the keys that cannot be listed. */
export function toKeyArray(owner: Lazy | undefined): Value {
  const { keys, isOpen, dependencies } = listKeys(owner);
  return array([...keys.map(constant), ...(isOpen || dependencies.length > 0 ? [unknown()] : [])]);
}

export function listItems(list: Lazy): Lazy[] {
  const { items, isOpen } = peek(list);
  return items && !isOpen ? items : [...(items ?? []), unknown()];
}

function define(target: Lazy, key: string | undefined, descriptor: Lazy): Lazy {
  const { members } = peek(descriptor);
  const getter = members?.get('get');
  // A getter is read last, when the variable that it returns has its value.
  const read = (): Lazy => listOptions(getter)[0]?.call?.([]) ?? unknown();
  setMember(target, key, members?.get('value') ?? read);
  return target;
}
