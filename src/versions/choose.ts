import semver from 'semver';
import { raisesVersions } from '../config/bump.js';
import type { VersionSettings } from '../config/sections/versions.js';
import { mapParallel } from '../core/parallel.js';
import type { BuildVersions, PackageVersion } from '../ledger/build-versions.js';
import { createTagFormLookup } from '../ledger/release-tags.js';
import { normalizeVersion } from '../manifest/version.js';
import { listDependencies } from '../packages/package-json.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';
import { acceptsSibling } from '../toolchain/default-build/siblings.js';
import { getBumpSource } from './bump-sources/list.js';
import { listCommitsSince, selectOwnCommits } from './commits-since.js';
import { describeGroup, type VersionDecision, type VersionInputs } from './decision.js';
import { type ReleaseRecord, readReleaseRecords, readTaggedVersions, type VersionContext } from './known-releases.js';
import { findLastRelease, type LastRelease, listPastVersions, type VersionGroup } from './last-release.js';
import { isRangeKept, pickHighestDeclared, raiseVersion } from './raise.js';
import type { DeclaredPackage } from './source-packages.js';

const MAX_UNCHANGED_LINES = 5;

export interface ChosenVersions {
  version: string;
  versions: BuildVersions;
  /** Which package gets which version and why, in lines for a person. */
  explanation: string[];
}

/** Applies the rules of docs/versions.md. */
export async function chooseVersions(context: VersionContext, inputs: VersionInputs): Promise<ChosenVersions> {
  const { settings } = inputs;
  const source = getBumpSource(settings);
  const decisions = await mapParallel(await readGroups(context, inputs), 4, async (group): Promise<VersionDecision> => {
    const last = await findLastRelease(context, group);
    const known = { ...group, last, next: takeDeclaredVersion(settings, group, last) };
    return { ...known, commits: await listCommitsSince(context, inputs, known, source.needsCommits) };
  });
  const { notes } = await source.raise(context, inputs, decisions);
  if (raisesVersions(settings)) {
    keepUnreleasedVersions(context, decisions);
    raiseDependants(inputs, decisions);
    for (const decision of decisions) skipUsedVersions(context, decision);
  }

  const getVersion = ({ next, last, declared }: VersionDecision): string =>
    next?.version ?? (last && raisesVersions(settings) ? last.version : declared);
  const packages = decisions.flatMap((decision) =>
    decision.packages.map((pkg) => toPackageVersion(inputs, decision, pkg, getVersion(decision))),
  );
  const [first] = decisions;
  const version =
    settings.mode === 'fixed' && first
      ? getVersion(first)
      : (inputs.productVersion ?? pickBuildVersion(context.config.product, packages));
  const unchanged = decisions.filter(({ next }) => !next);
  const listed = unchanged.length > MAX_UNCHANGED_LINES ? decisions.filter(({ next }) => next) : decisions;
  const explanation = listed.map((decision) => explainDecision(settings, decision, getVersion(decision)));
  if (listed !== decisions) explanation.push(`${unchanged.length} packages are unchanged`);
  return { version, versions: { ...settings, packages, changesets: notes }, explanation };
}

async function readGroups(context: VersionContext, inputs: VersionInputs): Promise<VersionGroup[]> {
  const { config } = context;
  const { settings, packages, histories, productVersion = '0.0.0' } = inputs;
  const records = await readReleaseRecords(context, packages);
  const preTags = (await getBumpSource(settings).readPreTags?.(inputs)) ?? [];
  const listTagForms = createTagFormLookup(config, settings.mode, packages);
  const templates = config.feeds.map(({ version }) => version);
  if (settings.mode === 'fixed') {
    const tagged = new Map<string, Map<string, string>>();
    for (const [project, { tags }] of histories) {
      const here = packages.filter((pkg) => pkg.project === project);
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

function takeDeclaredVersion(
  settings: VersionSettings,
  group: VersionGroup,
  last?: LastRelease,
): VersionDecision['next'] {
  const { declared } = group;
  const { firstVersion } = getBumpSource(settings);
  if (isPlaceholderVersion(declared))
    return firstVersion && !last ? { version: firstVersion, reason: 'the first release' } : undefined;
  if (!last) return { version: declared, reason: 'as declared, the first release' };
  const isNew = raisesVersions(settings)
    ? semver.gt(declared, last.version)
    : !listPastVersions(group).includes(declared);
  return isNew ? { version: declared, reason: 'as declared' } : undefined;
}

/**
 * A package that a release left out, or never got to, is still due. It may have been raised only for a sibling, which
 * now counts as released, so the bump source alone would not raise it again.
 */
function keepUnreleasedVersions({ config }: VersionContext, decisions: VersionDecision[]): void {
  const lastBuilds = new Set(decisions.flatMap(({ last }) => last?.build?.number ?? []));
  for (const decision of decisions) {
    const { last, records, declared } = decision;
    // A first release and a declared version stand as they are.
    if (!last || (!isPlaceholderVersion(declared) && semver.gt(declared, last.version))) continue;
    for (const { version, missing, build } of records) {
      if (!build || !missing || semver.lte(version, decision.next?.version ?? last.version)) continue;
      if (build.line !== config.line && !lastBuilds.has(build.number)) continue;
      const outcome = missing === 'left-out' ? 'left it out' : 'is unfinished';
      decision.next = { version, reason: `the release of build ${build.number} ${outcome}` };
    }
  }
}

function raiseDependants({ settings }: VersionInputs, decisions: VersionDecision[]): void {
  const byName = new Map(
    decisions.flatMap((decision) => decision.packages.map((own) => [own.name, { decision, own }] as const)),
  );
  // The loop also visits the decisions that it raises.
  const raised = new Set(decisions.filter(({ next }) => next));
  for (const { next, last, declared, packages } of raised) {
    for (const { decision, own } of byName.values()) {
      if (decision.next || !decision.last || !next) continue;
      const ranges = last && hasPinned(decision.last, last) ? 'exact' : settings.ranges;
      const broken = listDependencies(own.packageJson).find((dependency) => {
        const sibling = packages.find(({ name }) => name === dependency.name);
        if (!sibling || dependency.field === 'devDependencies') return false;
        // Within a workspace, a range that leaves out the sibling's declared version means an older release.
        const isLinked = acceptsSibling(dependency, sibling) || own.workspace !== sibling.workspace;
        return isLinked && !isRangeKept(dependency, ranges, { last: last?.version ?? declared, next: next.version });
      });
      if (!broken) continue;
      decision.next = {
        version: raiseVersion(decision.last.version, 'patch'),
        reason: `it needs ${broken.name} ${next.version}`,
      };
      raised.add(decision);
    }
  }
}

/** Whether Shiplane released a package with its sibling pinned, whatever range the source has. */
function hasPinned({ version, build }: LastRelease, sibling: LastRelease): boolean {
  if (!build) return false;
  return (
    build.versions?.ranges !== 'keep' || [version, sibling.version].some((released) => semver.prerelease(released))
  );
}

/** Moves past versions that can never be published. A minor or major that another line has released needs a person. */
function skipUsedVersions({ emit }: VersionContext, decision: VersionDecision): void {
  const { next, last, records } = decision;
  if (!next) return;
  const released = new Set([
    ...listPastVersions(decision),
    ...records.filter(({ missing }) => !missing).map(({ version }) => version),
  ]);
  const used = new Set(records.flatMap(({ version, missing }) => (missing === 'left-out' ? [] : version)));
  while (released.has(next.version) || used.has(next.version)) {
    const isPatch = semver.prerelease(next.version) || (last && semver.diff(last.version, next.version) === 'patch');
    if (released.has(next.version) && !isPatch) {
      const message = `${describeGroup(decision)}: ${next.version} was released from commits that this line does not have, and cannot be released again. Merge them, or declare the version that this line is to get.`;
      emit({ type: 'warning', message });
      next.isOnOtherLine = true;
      return;
    }
    next.version = raiseVersion(next.version, 'patch');
  }
}

function toPackageVersion(
  inputs: VersionInputs,
  decision: VersionDecision,
  own: DeclaredPackage,
  version: string,
): PackageVersion {
  const { name, project, folder, packageJson } = own;
  const { last, next } = decision;
  return {
    name,
    project,
    folder,
    version,
    declared: packageJson.version,
    last: last && { version: last.version, commit: last.commits.get(project), build: last.build?.number },
    raised: next !== undefined,
    isOnOtherLine: next?.isOnOtherLine,
    hasCommits: selectOwnCommits(inputs, decision, own)?.some(({ isMerge }) => !isMerge),
  };
}

/** It does not depend on which packages are raised, or a build's id could be lower than the one before. */
function pickBuildVersion(product: string, packages: PackageVersion[]): string {
  const named = packages.find(({ name }) => name === product || name.endsWith(`/${product}`));
  return named?.version ?? pickHighestDeclared(packages.map(({ version }) => version));
}

function explainDecision(settings: VersionSettings, decision: VersionDecision, version: string): string {
  const { last, next } = decision;
  const subject = describeGroup(decision);
  if (next) return `${subject}  ${last ? `${last.version} → ` : ''}${version}  ${next.reason}`;
  if (isPlaceholderVersion(version)) return `${subject}  ${version}  a placeholder, which cannot be released`;
  return `${subject}  ${version}  unchanged: ${getBumpSource(settings).hints.whyUnchanged}`;
}
