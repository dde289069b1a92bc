interface Cache<Key, Value> {
  has(key: Key): boolean;
  get(key: Key): Value | undefined;
  set(key: Key, value: Value): unknown;
}

/** The value in a `Map` or `WeakMap`, which is made at its first use. */
export function remember<Key, Value>(cache: Cache<Key, Value>, key: Key, make: () => NoInfer<Value>): Value {
  if (!cache.has(key)) cache.set(key, make());
  return cache.get(key) as Value;
}

/** Lets several rules share one reading of a pair of releases. */
export function oncePerPair<Release extends object, Result>(
  read: (before: Release, after: Release) => Result,
): (before: Release, after: Release) => Result {
  const results = new WeakMap<Release, WeakMap<Release, Result>>();
  return (before, after) =>
    remember(
      remember(results, after, () => new WeakMap()),
      before,
      () => read(before, after),
    );
}
