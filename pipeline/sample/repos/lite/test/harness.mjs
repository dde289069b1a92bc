// A test harness that uses nothing but the language, so that the same tests run on every runtime and in a browser.

/** What the runner knows of this run: `debug`, and the `runtime` that is expected. */
export const settings = {};

const registered = [];

export function test(name, body) {
  registered.push({ name, body });
}

export function equal(actual, expected) {
  const [got, wanted] = [actual, expected].map((value) => JSON.stringify(value));
  if (got !== wanted) throw new Error(`Expected ${wanted}, but got ${got}`);
}

export async function rejects(promise, pattern) {
  const message = await promise.then(
    () => 'no error',
    (error) => error.message,
  );
  if (!pattern.test(message)) throw new Error(`Expected an error like ${pattern}, but got: ${message}`);
}

/** Runs `<suite>.test.mjs` for each of `suites`. A file that cannot be loaded counts as a failed test. */
export async function runSuites(suites, given) {
  Object.assign(settings, given);
  const results = [];
  for (const suite of suites) {
    await import(`./${suite}.test.mjs`).catch((error) => test('loads', () => Promise.reject(error)));
    for (const { name, body } of registered.splice(0)) {
      const started = performance.now();
      const result = { suite, name };
      try {
        await body();
      } catch (error) {
        result.failure = { message: error.message, stack: error.stack };
      }
      results.push({ ...result, seconds: (performance.now() - started) / 1000 });
    }
  }
  return results;
}
