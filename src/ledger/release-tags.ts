// The names of release tags: those that a release gets, and those that show an earlier one.
import { posix } from 'node:path';
import type { Config } from '../config/config.js';
import { namesPackage, type VersionSettings } from '../config/sections/versions.js';
import { findPackageVersion, type PackageVersion } from './build-versions.js';
import { getChosenVersion } from './labels.js';
import { type FeedRelease, isTitledByPackages, listLivePackages } from './release.js';
import { type BuildState, isPublished } from './state.js';

/** Fills in a template such as `{name}@{version}`. */
function renderTag(template: string, words: Record<string, string | undefined>): string {
  return template.replace(/\{(\w+)\}/g, (placeholder, key: string) => words[key] ?? placeholder);
}

/** Each package's `{component}`: its name without the scope, unless another package would have the same. */
function mapComponents(packages: readonly { name: string }[]): Map<string, string> {
  const names = [...new Set(packages.map(({ name }) => name))];
  const unique = selectUnique(names.map(withoutScope));
  return new Map(names.map((name) => [name, unique.has(withoutScope(name)) ? withoutScope(name) : name]));
}

function selectUnique(words: string[]): Set<string> {
  const [seen, unique] = [new Set<string>(), new Set(words)];
  for (const word of words) {
    if (seen.has(word)) unique.delete(word);
    seen.add(word);
  }
  return unique;
}

export function withoutScope(name: string): string {
  return name.replace(/^@[^/]+\//, '');
}

export interface ReleaseTag {
  tag: string;
  version: string;
  /** Absent from a tag of the whole product. */
  package?: string;
  /** The path of the package's project, if it is known. */
  project?: string;
}

/** One tag for the product once all of it is out, or one for each package that is new and live in the release. */
export function listReleaseTags(template: string, state: BuildState, release: FeedRelease): ReleaseTag[] {
  const { build, packages } = state;
  const { product } = build;
  if (!namesPackage(template)) {
    const { feed, version } = release;
    return isPublished(state, feed) ? [{ tag: renderTag(template, { product, version }), version }] : [];
  }
  const components = mapComponents([...packages, ...(build.versions?.packages ?? [])]);
  return listLivePackages(release).flatMap(({ name, version }) => {
    const wrapper = packages.find((built) => built.name === name)?.wrapper ?? name;
    const planned = findPackageVersion(build, name) ?? findPackageVersion(build, wrapper);
    // A feed that lacked a package's last release gets it now, but that release was made from an earlier commit.
    if (planned && !isInReleaseTitle(state, name)) return [];
    const tag = renderTag(template, { product, name, component: components.get(name), version });
    return { tag, version, package: name, project: planned?.project };
  });
}

/** Whether a release's tags and notes name a package: any that shares the product's version, or one that is raised. */
export function isInReleaseTitle(state: BuildState, name: string): boolean {
  return !isTitledByPackages(state.build) || getChosenVersion(state, name).raised;
}

/** The texts around the version in a tag. */
export type TagForm = [prefix: string, suffix: string];
type TaggedPackage = Pick<PackageVersion, 'name' | 'project' | 'folder'>;

/**
 * Gives the forms of a package's release tags, or with no package those of the product: that of `versions.tag`, and
 * those of changesets, lerna, release-please and semantic-release. A form that fits two packages of a project is left out.
 */
export function createTagFormLookup(
  { product, versions }: Config,
  mode: VersionSettings['mode'],
  all: readonly TaggedPackage[],
): (own?: TaggedPackage) => TagForm[] {
  const listAliases = ({ name, folder }: TaggedPackage): string[] => [
    ...new Set([name, withoutScope(name), posix.basename(folder)]),
  ];
  const uniqueAliases = selectUnique(all.flatMap((pkg) => listAliases(pkg).map((alias) => `${pkg.project}\0${alias}`)));
  const loneProjects = selectUnique(all.map(({ project }) => project));
  const components = mapComponents(all);
  const template = versions?.tag;
  return (own) => {
    const { name = '', project = '' } = own ?? {};
    // A tag such as `v1.2.3` names no package.
    const ownsPlainTags = mode === 'fixed' || loneProjects.has(project);
    const aliases = (own ? listAliases(own) : []).filter(
      (alias) => alias === name || uniqueAliases.has(`${project}\0${alias}`),
    );
    const prefixes = aliases.flatMap((alias) => ['@', '@v', '-v', '-', '/', '/v'].map((joint) => alias + joint));
    const forms = [...prefixes, ...(ownsPlainTags ? ['v', ''] : [])].map((prefix): TagForm => [prefix, '']);
    if (!template || !(namesPackage(template) ? own : ownsPlainTags)) return forms;
    const words = { product, name, component: components.get(name), version: ' ' };
    const [prefix = '', suffix = ''] = renderTag(template, words).split(' ');
    return [[prefix, suffix], ...forms];
  };
}
