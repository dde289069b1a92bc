/** What a package needs of the others in its release. */
export interface Needs {
  name: string;
  /** Its `dependencies`. */
  always: string[];
  /** Its peer and optional dependencies. */
  loosely: string[];
}

/**
 * The packages in the order of publishing, each with those that must be readable before it goes. In a circle one has
 * to go first: a peer or optional dependency gives way, and a circle of plain dependencies goes out together.
 */
export function publishOrder(packages: readonly Needs[]): { name: string; after: string[] }[] {
  const all = reach(new Map(packages.map(({ name, always, loosely }) => [name, [...always, ...loosely]])));
  const firm = reach(new Map(packages.map(({ name, always }) => [name, always])));
  const below = (graph: typeof all, name: string): string[] =>
    [...(graph.get(name) ?? [])].filter((other) => !graph.get(other)?.has(name));
  return packages
    .map(({ name }) => ({ name, after: [...new Set([...below(all, name), ...below(firm, name)])].sort() }))
    .sort((a, b) => a.after.length - b.after.length || (a.name < b.name ? -1 : 1));
}

function reach(edges: ReadonlyMap<string, string[]>): Map<string, Set<string>> {
  const from = (start: string[]): Set<string> => {
    const seen = new Set(start);
    for (const name of seen) for (const next of edges.get(name) ?? []) seen.add(next);
    return seen;
  };
  return new Map([...edges].map(([name, direct]) => [name, from(direct)]));
}
