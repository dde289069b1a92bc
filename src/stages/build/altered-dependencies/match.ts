import semver from 'semver';
import { stripAlias } from '../../../packages/package-json.js';
import type { Alteration, Selector } from '../../../project/package-managers/alterations.js';
import { listNeeds, type Need, type TreeNode } from './runtime-tree.js';

/** The run-time dependencies of a package that a setting makes differ from what its users get. */
export function listAltered(pkg: TreeNode, needs: Need[], alteration: Alteration): Need[] {
  const { target, parents, isDirect, how, specifier = '' } = alteration;
  let below = needs;
  for (const [index, parent] of parents.entries()) {
    const nodes = [...(index === 0 ? [pkg] : []), ...below.flatMap(({ installed }) => installed ?? [])];
    const matching = nodes.filter((node) => isSelected(parent, node));
    below = isDirect ? matching.flatMap((node) => node.needs) : listNeeds(matching);
  }
  return below.filter((need) => {
    if (need.key !== target.name && need.name !== target.name) return false;
    // An override chooses by the range that is asked for, and a patch by the version that is installed.
    const version = how === 'patch' && !specifier ? need.installed?.version : undefined;
    return (
      overlaps(target.range, version ?? stripAlias(need.specifier)) && (how === 'patch' || changes(specifier, need))
    );
  });
}

function isSelected({ name, range }: Selector, node: TreeNode): boolean {
  return node.name === name && overlaps(range, node.version);
}

/** What is not a range, such as a tag or a URL, may be any version. */
function overlaps(a = '*', b = '*'): boolean {
  if (!semver.validRange(a) || !semver.validRange(b)) return true;
  return semver.intersects(a, b, { includePrerelease: true });
}

/** Users get the newest version that the declared range admits. An override that only raises its floor gives the same. */
function changes(specifier: string, { field, specifier: written, installed }: Need): boolean {
  const [override, declared] = [specifier.replace(/^npm:(?=[\d^~<>=*])/, ''), stripAlias(written)];
  if (specifier === written) return false;
  if (!semver.validRange(override) || !semver.validRange(declared)) return true;
  const version = installed?.version;
  // The package manager did not apply it here.
  if (version && !semver.satisfies(version, override)) return false;
  if (!(version ? semver.satisfies(version, declared) : semver.subset(override, declared))) return true;
  const newest = declared.split('||').map((range) => `${semver.validRange(range)} >=${semver.minVersion(override)}`);
  return field !== 'peerDependencies' && !newest.every((range) => isWithin(range, override));
}

function isWithin(range: string, outer: string): boolean {
  return semver.validRange(range) !== null && (semver.minVersion(range) === null || semver.subset(range, outer));
}
