// Compares what Shiplane does on a git history with the model's predictions.
import { compare, Disagreement } from '../checks.mjs';
import { listCode } from './commits.mjs';

export function checkVersion({ name, version, raised, last }, expected) {
  compare(`the release that ${name} builds on`, last?.version, expected.last);
  if (!expected.versions.includes(version)) compare(`the version of ${name}`, version, expected.versions.join(' or '));
  compare(`whether ${name} is raised`, raised, version !== expected.last);
}

/** A minor or a major that another branch has released cannot go out, and the scrape must say so. */
export function checkClashIsNamed({ name, version }, warnings) {
  if (!warnings.some((warning) => warning.includes(version)))
    throw new Disagreement(`scrape should warn that another branch has released ${name}@${version}`);
}

export function checkFixes(plan, { missing, present }) {
  // These two list the commits since the last release, for another purpose.
  const { changes, notes, ...rest } = plan;
  const text = JSON.stringify(rest);
  const isNamed = ({ sha }) => text.includes(sha.slice(0, 7));
  const unnamed = missing.find((commits) => !commits.some(isNamed));
  if (unnamed) throw new Disagreement(`the plan should name ${unnamed[0].name}, a released fix that the build lacks`);
  const named = present.flat().find(isNamed);
  if (named) throw new Disagreement(`the plan should not name ${named.name}: the build has its cherry-pick`);
}

export function checkCode(name, tag, downloaded, commit) {
  const expected = listCode(commit, name).map((change) => change.name);
  compare(`the code that users get as ${name}@${tag}`, downloaded.toSorted(), expected.toSorted());
}
