import semver from 'semver';
import type { VersionSettings } from '../config/sections/versions.js';
import { mapParallel } from '../core/parallel.js';
import type { BuildVersions, PackageVersion } from '../ledger/build-versions.js';
import { createTagFormLookup } from '../ledger/release-tags.js';
import { normalizeVersion } from '../manifest/version.js';
import { listDependencies } from '../packages/package-json.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';
import { acceptsSibling } from '../toolchain/default-build/siblings.js';
import { type Candidate, type Choice, describeGroup } from './choice.js';
import { listCommitsSince, raiseByCommits, selectOwnCommits } from './commits-since.js';
import { type ReleaseRecord, readReleaseRecords, readTaggedVersions, type VersionContext } from './known-releases.js';
import { findLastRelease, type LastRelease, listReleasedVersions, type VersionGroup } from './last-release.js';
import { raiseByChangesets, readPreTags } from './pending-changesets.js';
import { isRangeKept, pickHighestDeclared, raiseVersion } from './raise.js';
import type { DeclaredPackage } from './source-packages.js';

/** What a first release gets if its version is a placeholder. */
const FIRST_VERSION = '1.0.0';
const MAX_UNCHANGED_LINES = 5;

export interface ChosenVersions {
  version: string;
  versions: BuildVersions;
  /** Which package gets which version and why, in lines for a person. */
  explanation: string[];
}

/** Applies the rules of docs/versions.md. */
export async function chooseVersions(context: VersionContext, candidate: Candidate): Promise<ChosenVersions> {
  const { settings } = candidate;
  const choices = await mapParallel(await readGroups(context, candidate), 4, async (group): Promise<Choice> => {
    const last = await findLastRelease(context, group);
    const known = { ...group, last, next: takeDeclaredVersion(settings, group, last) };
    return { ...known, commits: await listCommitsSince(context, candidate, known) };
  });
  const changesets = settings.bump === 'changesets' ? await raiseByChangesets(context, candidate, choices) : undefined;
  if (settings.bump !== 'none') {
    for (const choice of choices) {
      if (settings.bump === 'commits') choice.next ??= raiseByCommits(candidate, choice);
      choice.next ??= replaceUnfinishedRelease(choice);
    }
    raiseDependants(candidate, choices);
    for (const choice of choices) skipUsedVersions(context, choice);
  }

  const getVersion = ({ next, last, declared }: Choice): string =>
    next?.version ?? (settings.bump === 'none' ? declared : (last?.version ?? declared));
  const packages = choices.flatMap((choice) =>
    choice.packages.map((one) => toPackageVersion(candidate, choice, one, getVersion(choice))),
  );
  const [first] = choices;
  const version =
    settings.mode === 'fixed' && first
      ? getVersion(first)
      : (candidate.productVersion ?? pickBuildVersion(context.config.product, packages));
  const unchanged = choices.filter(({ next }) => !next);
  const listed = unchanged.length > MAX_UNCHANGED_LINES ? choices.filter(({ next }) => next) : choices;
  const explanation = listed.map((choice) => explainChoice(settings, choice, getVersion(choice)));
  if (listed !== choices) explanation.push(`${unchanged.length} packages are unchanged`);
  return { version, versions: { ...settings, packages, changesets }, explanation };
}

async function readGroups(context: VersionContext, candidate: Candidate): Promise<VersionGroup[]> {
  const { config } = context;
  const { settings, packages, histories, productVersion = '0.0.0' } = candidate;
  const records = await readReleaseRecords(context, packages);
  const preTags = settings.bump === 'changesets' ? await readPreTags(candidate) : [];
  const listTagForms = createTagFormLookup(config, settings.mode, packages);
  const templates = config.feeds.map(({ version }) => version);
  if (settings.mode === 'fixed') {
    const tagged = new Map<string, Map<string, string>>();
    for (const [project, { tags }] of histories) {
      const here = packages.filter((one) => one.project === project);
      const forms = [undefined, ...here].flatMap(listTagForms);
      tagged.set(project, readTaggedVersions(tags, forms));
    }
    dropForeignTags(tagged, packages, records);
    return [{ packages, declared: productVersion, histories, records, tagged, preTags, templates }];
  }
  return packages.map((own) => {
    const { name, project, packageJson } = own;
    const history = [...histories].filter(([path]) => path === project);
    const forms = listTagForms(own);
    return {
      packages: [own],
      declared: normalizeVersion(
        packageJson.version ?? '0.0.0',
        `the package.json of ${name}`,
        'Correct it, and commit.',
      ),
      histories: new Map(history),
      preTags,
      templates,
      records: records.filter((record) => record.name === name),
      tagged: new Map(history.map(([path, { tags }]) => [path, readTaggedVersions(tags, forms)])),
    };
  });
}

/** A project with no package may be a third party's. Its tags give the commits of our releases, and add no release. */
function dropForeignTags(
  tagged: Map<string, Map<string, string>>,
  packages: DeclaredPackage[],
  records: ReleaseRecord[],
): void {
  const own = packages.flatMap(({ project }) => [...(tagged.get(project)?.keys() ?? [])]);
  const released = new Set([...own, ...records.map(({ version }) => version)]);
  for (const tags of packages.length > 0 ? tagged.values() : [])
    for (const version of tags.keys()) if (!released.has(version)) tags.delete(version);
}

function takeDeclaredVersion({ bump }: VersionSettings, group: VersionGroup, last?: LastRelease): Choice['next'] {
  const { declared } = group;
  if (isPlaceholderVersion(declared))
    return bump === 'commits' && !last ? { version: FIRST_VERSION, reason: 'the first release' } : undefined;
  if (!last) return { version: declared, reason: 'as declared, the first release' };
  const isNew = bump === 'none' ? !listReleasedVersions(group).includes(declared) : semver.gt(declared, last.version);
  return isNew ? { version: declared, reason: 'as declared' } : undefined;
}

/** A package that a half-done release never published is still due, though its siblings now count as released. */
function replaceUnfinishedRelease({ records, last }: Choice): Choice['next'] {
  const due = records.find(
    ({ lost, version, build }) =>
      lost === 'unfinished' &&
      last &&
      semver.gt(version, last.version) &&
      (!last.build || build?.line === last.build.line),
  );
  return due && { version: due.version, reason: `the release of build ${due.build?.number} is unfinished` };
}

function raiseDependants({ settings }: Candidate, choices: Choice[]): void {
  const byName = new Map(
    choices.flatMap((choice) => choice.packages.map((own) => [own.name, { choice, own }] as const)),
  );
  // The loop also visits the choices that it raises.
  const raised = new Set(choices.filter(({ next }) => next));
  for (const { next, last, declared, packages } of raised) {
    for (const { choice, own } of byName.values()) {
      if (choice.next || !choice.last || !next) continue;
      const ranges = last && hasPinned(choice.last, last) ? 'exact' : settings.ranges;
      const broken = listDependencies(own.packageJson).find((dependency) => {
        const sibling = packages.find(({ name }) => name === dependency.name);
        if (!sibling || dependency.field === 'devDependencies') return false;
        // Within a workspace, a range that leaves out the sibling's declared version means an older release.
        const isLinked = acceptsSibling(dependency, sibling) || own.workspace !== sibling.workspace;
        return isLinked && !isRangeKept(dependency, ranges, { last: last?.version ?? declared, next: next.version });
      });
      if (!broken) continue;
      choice.next = {
        version: raiseVersion(choice.last.version, 'patch'),
        reason: `it needs ${broken.name} ${next.version}`,
      };
      raised.add(choice);
    }
  }
}

/** Whether Shiplane released a package with its sibling pinned, whatever range the source has. */
function hasPinned({ version, build }: LastRelease, sibling: LastRelease): boolean {
  if (!build) return false;
  return build.versions?.ranges !== 'keep' || [version, sibling.version].some((one) => semver.prerelease(one));
}

/** Moves past versions that can never be published. A minor or major that another line has released needs a person. */
function skipUsedVersions({ emit }: VersionContext, choice: Choice): void {
  const { next, last, records } = choice;
  if (!next) return;
  const released = new Set([
    ...listReleasedVersions(choice),
    ...records.filter(({ lost }) => !lost).map(({ version }) => version),
  ]);
  while (released.has(next.version) || records.some(({ version }) => version === next.version)) {
    const isPatch = semver.prerelease(next.version) || (last && semver.diff(last.version, next.version) === 'patch');
    if (released.has(next.version) && !isPatch) {
      const message = `${describeGroup(choice)}: ${next.version} was released from commits that this line does not have, and cannot be released again. Merge them, or declare the version that this line is to get.`;
      emit({ type: 'warning', message });
      next.isOnOtherLine = true;
      return;
    }
    next.version = raiseVersion(next.version, 'patch');
  }
}

function toPackageVersion(candidate: Candidate, choice: Choice, own: DeclaredPackage, version: string): PackageVersion {
  const { name, project, folder, packageJson } = own;
  const { last, next } = choice;
  return {
    name,
    project,
    folder,
    version,
    declared: packageJson.version,
    last: last && { version: last.version, commit: last.commits.get(project), build: last.build?.number },
    raised: next !== undefined,
    isOnOtherLine: next?.isOnOtherLine,
    hasCommits: selectOwnCommits(candidate, choice, own)?.some(({ isMerge }) => !isMerge),
  };
}

/** It does not depend on which packages are raised, or a build's id could be lower than the one before. */
function pickBuildVersion(product: string, packages: PackageVersion[]): string {
  const named = packages.find(({ name }) => name === product || name.endsWith(`/${product}`));
  return named?.version ?? pickHighestDeclared(packages.map(({ version }) => version));
}

function explainChoice(settings: VersionSettings, choice: Choice, version: string): string {
  const { last, next } = choice;
  const subject = describeGroup(choice);
  if (next) return `${subject}  ${last ? `${last.version} → ` : ''}${version}  ${next.reason}`;
  if (isPlaceholderVersion(version)) return `${subject}  ${version}  a placeholder, which cannot be released`;
  const reasons = { none: 'released already', commits: 'no commit raises it', changesets: 'no new changeset names it' };
  return `${subject}  ${version}  unchanged: ${reasons[settings.bump]}`;
}
