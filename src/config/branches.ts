/** Whether any pattern matches the whole name. As in GitHub's branch filters, `*` stops at a `/` and `**` does not. */
export function matchesBranch(patterns: readonly string[], branch: string): boolean {
  return patterns.some((pattern) => toRegExp(pattern).test(branch));
}

function toRegExp(pattern: string): RegExp {
  const source = pattern.replace(/\*+|[^\w/-]/g, (found) => {
    if (!found.startsWith('*')) return `\\${found}`;
    return found === '*' ? '[^/]*' : '.*';
  });
  return new RegExp(`^${source}$`);
}

/** Whether git could take this for one branch, and not for a pattern, an option or another kind of ref. */
export function isBranchName(name: string): boolean {
  return !/^(HEAD)?$|^refs\/|^[-+/]|\/$|[\p{Cc} ~^:?*[\\]|\.\.|@\{/u.test(name);
}

/** The versions that a name such as `release/2.0`, `2.x`, `v2` or `2.0.xml` stands for, as a range. */
export function findRangeInName(name: string): string | undefined {
  // The number in a topic such as renovate/node-22.x is something else's.
  if (/^(feat|feature|fix|bugfix|chore|docs|renovate|dependabot)\//.test(name)) return undefined;
  return /(?<=^|[/:_-])(v?(0|[1-9]\d{0,8})\.(0|[1-9]\d{0,8}|x)|v(0|[1-9]\d{0,8}))(?=(\.x)?($|:|\.xml))/.exec(name)?.[0];
}
