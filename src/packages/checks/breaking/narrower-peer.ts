import semver from 'semver';
import { asObject } from '../../json-text.js';
import { stripAlias } from '../../package-json.js';
import { isLaterMajor, isNarrower, isRange } from '../readers/ranges.js';
import type { CheckedPackage, PlainRule, Problem } from '../rule.js';

interface Peer {
  range: string;
  isOptional: boolean;
}

export const narrowerPeerRule: PlainRule = {
  name: 'narrower-peer',
  check: 'breaking',
  compare(before, after, { siblings }) {
    const earlier = listPeers(before);
    return [...listPeers(after)].flatMap(([name, { range, isOptional }]): Problem | [] => {
      const old = earlier.get(name);
      // A package that has it as a dependency too brings its own copy.
      const isRequired = !isOptional && !(name in asObject(after.packageJson.dependencies));
      if (!old) return isRequired ? { problem: `has a new required peer, ${name} ${range}` } : [];
      if (old.isOptional && isRequired)
        return { problem: `requires the peer ${name} ${range}, which was optional in ${before.version}` };
      const sibling = siblings.get(name);
      // Promotion raises the floor of a range on a sibling at every release, so only a dropped major counts.
      if (sibling !== undefined) {
        const takesBoth = isRange(range) && semver.satisfies(sibling, range) && !isNarrower(old.range, range);
        if (takesBoth || !isLaterMajor(sibling, old.range)) return [];
        const problem = `needs the peer ${name} ${sibling}, where ${before.version} took ${old.range}`;
        return { problem, atMost: isRequired ? undefined : 'warn' };
      }
      if (!isRange(range) || !isNarrower(old.range, range)) return [];
      const isLockstep = isSameFamily(name, after.name) && followsVersion(old.range, range, after.version);
      if (isLockstep && isOptional) return [];
      return {
        problem: `needs the ${isOptional ? 'optional ' : ''}peer ${name} ${range}, where ${before.version} took ${old.range}`,
        atMost: isLockstep ? 'info' : isRequired ? undefined : 'warn',
      };
    });
  },
};

function listPeers({ packageJson }: CheckedPackage): Map<string, Peer> {
  const meta = asObject(packageJson.peerDependenciesMeta);
  const implied = Object.fromEntries(
    Object.keys(meta).flatMap((name) => (asObject(meta[name]).optional ? [[name, '*']] : [])),
  );
  return new Map(
    Object.entries({ ...implied, ...asObject(packageJson.peerDependencies) }).map(([name, range]) => [
      name,
      { range: stripAlias(String(range)) || '*', isOptional: name in implied },
    ]),
  );
}

/** `oar-dom` and `oar`, `@oar/ui` and `@oar/core`, or `eslint-plugin-oar` and `oar`. */
function isSameFamily(a: string, b: string): boolean {
  const [ours = [], theirs = []] = [a, b].map((name) => name.replace(/^@/, '').split(/[/._-]/));
  const isSameScope = a.startsWith('@') && b.startsWith('@') && a.split('/')[0] === b.split('/')[0];
  return isSameScope || ours.every((word) => theirs.includes(word)) || theirs.every((word) => ours.includes(word));
}

/** Whether only the floor of a range has risen, and to the package's own minor version. */
function followsVersion(before: string, after: string, version: string): boolean {
  const [lowest, own] = [semver.minVersion(after, { loose: true }), semver.coerce(version)];
  const [oldForm, newForm] = [before, after].map((range) => range.replace(/\d[\w.+-]*/, ''));
  return oldForm === newForm && lowest?.major === own?.major && lowest?.minor === own?.minor;
}
