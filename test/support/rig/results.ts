/** The error that `work` must end with. */
export function failureOf(work: Promise<unknown>): Promise<any> {
  return work.then(
    (value) => Promise.reject(new Error(`It did not fail: ${JSON.stringify(value)}`)),
    (error) => error,
  );
}

/** What a promotion did with each package. */
export function outcomesOf({ packages }) {
  return packages.map(({ outcome }) => outcome);
}

/** The warnings that a test's pipeline has emitted. */
export function warningsOf({ events }) {
  return events.filter(({ type }) => type === 'warning').map(({ message }) => message);
}
