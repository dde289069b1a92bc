import type { Config } from '../../config/config.js';
import { badInput } from '../../core/errors.js';
import { listFirst, oneLine } from '../../core/text.js';
import { getChosenVersion, getVersionOnFeed } from '../../ledger/labels.js';
import type { BuildState } from '../../ledger/state.js';
import { createPathMatcher, type OwnVersions } from '../../packages/embedded-versions.js';
import type { BuildPackage } from '../../packages/sibling-ranges.js';

const NEW_BUILD_HINT = 'A build keeps the list that it was made with, so make a new one: shiplane scrape --force';

/** The versions that a package's files may hold as their own: the build's, and older ones from its source. */
export function listOwnVersions(config: Config, state: BuildState, built: BuildPackage): OwnVersions {
  const { build, packages } = state;
  const { version } = getChosenVersion(state, built.name);
  const labels = [built.name, undefined].map((name) => getVersionOnFeed(config, state, 'internal', name));
  const current = [...new Set([version, ...labels.filter((label) => label !== build.version)])];
  const declared = packages.find(({ name }) => name === built.name)?.declaredVersion ?? built.version;
  // A tarball's own label, such as 2.1.0-ci.7, belongs to this build just as the label on internal does.
  if (built.version.startsWith(`${version}-`) && !current.includes(built.version)) current.push(built.version);
  const stale = [...new Set([built.version, declared])];
  return { current, stale: stale.filter((old) => /^\d+\.\d+\.\d/.test(old) && !current.includes(old)) };
}

/** Refuses a `versions.embedded` that cannot be carried out, and warns of entries that do nothing or were edited since. */
export async function checkEmbedded(
  patterns: string[],
  packages: BuildPackage[],
  present: string[] = [],
): Promise<string[]> {
  const listed = packages.flatMap(({ name, versioned = [] }) =>
    versioned.filter((file) => file.listed).map((file) => ({ ...file, name })),
  );
  const warnings: string[] = [];
  for (const pattern of patterns) {
    const matches = await createPathMatcher([pattern]);
    const files = listed.filter(({ path }) => matches(path));
    if (files.length === 0) {
      const message = `versions.embedded lists ${pattern}, and no package of the build has such a file`;
      throw badInput('embedded-missing', oneLine(message), `Paths count from a package's own root. ${NEW_BUILD_HINT}`);
    }
    // A glob may match an image along with the code.
    const binary = files.find(
      (file) => file.binary && (file.versions.length > 0 || files.every((other) => other.binary)),
    );
    if (binary) {
      const message = `versions.embedded lists ${binary.path} of ${binary.name}, which is binary or UTF-16: a label of another length would corrupt it`;
      throw badInput('embedded-binary', oneLine(message), `Take it off the list. ${NEW_BUILD_HINT}`);
    }
    if (files.every(({ versions }) => versions.length === 0))
      warnings.push(oneLine(`versions.embedded lists ${pattern}, which holds no copy of the version`));
  }
  if (patterns.toSorted().join('\n') !== present.toSorted().join('\n'))
    warnings.push(`versions.embedded has changed, and this promotion does not follow it. ${NEW_BUILD_HINT}`);
  return warnings;
}

/** Names the files that would go out with another version than `label`. */
export function staleVersionWarnings(
  { name, versioned = [] }: BuildPackage,
  label: string,
  buildLabel: string,
): string[] {
  const unlisted = versioned.filter(({ listed }) => !listed);
  const others = new Set(unlisted.flatMap(({ versions }) => versions.filter((version) => version !== label)));
  return [...others].map((version) => {
    const files = unlisted.filter(({ versions }) => versions.includes(version));
    const what = version === buildLabel ? 'label' : 'version';
    const paths = files.map(({ path }) => path);
    const hint = files.every(({ binary }) => binary)
      ? 'A binary file cannot be relabelled, so no code may compare it with the version in package.json'
      : 'If that is its own version, list the file in versions.embedded';
    return oneLine(`${name} holds the ${what} ${version} in ${listFirst(paths, 5)}, and goes out as ${label}. ${hint}`);
  });
}
