/** Picks an entry by its `weight`, among those whose `when` is absent or allows it. */
export function choose(entries, random, history) {
  const tickets = entries.flatMap((entry) => Array(entry.weight).fill(entry));
  for (;;) {
    const entry = random.pick(tickets);
    if (entry.when?.(history, random) ?? true) return entry;
  }
}
