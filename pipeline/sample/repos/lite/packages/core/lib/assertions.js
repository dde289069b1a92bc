/** What the debug build checks on every write. A release leaves this out, since it costs a pass over the history. */
export function assertWellFormed({ id, rev, history }) {
  for (const [age, entry] of [rev, ...history].entries()) {
    const generation = history.length + 1 - age;
    if (!entry.startsWith(`${generation}-`)) {
      throw new Error(`Assertion failed: ${entry} of "${id}" should be of generation ${generation}`);
    }
  }
}
