import { existsSync } from 'node:fs';
import { join } from 'node:path';
import semver from 'semver';
import type { EditionConfig } from '../../config/sections/editions.js';
import { badInput, failed, type ShiplaneError } from '../../core/errors.js';
import { listFirst } from '../../core/text.js';
import type { Pipeline, StepContext, StepRunner } from '../../engine/context.js';
import { listFiles, storeOutputFiles } from '../../engine/outputs.js';
import { withProductFailures } from '../../engine/step.js';
import { createDefaultBuild, prepareWorkspace, runInWorkspace } from '../../engine/workspace.js';
import { findPackageVersion } from '../../ledger/build-versions.js';
import { buildId } from '../../ledger/builds.js';
import type { BuiltPackage, StepResult } from '../../ledger/facts.js';
import { loadBuildState } from '../../ledger/state.js';
import { checkPackageSet } from '../../packages/package-set.js';
import { findWrapperName, listPlatformPackages } from '../../packages/platforms.js';
import { type Package, readPackage } from '../../packages/read.js';
import type { BuildPackage } from '../../packages/sibling-ranges.js';
import { describeCommandResult } from '../../process/command.js';
import { checkPlatformPackages } from '../../release/platform-packages.js';
import { downloadArtifact } from '../../store/artifacts.js';
import type { PackedPackage } from '../../toolchain/default-build/default-build.js';
import { findAlteredDependencies } from './altered-dependencies/find.js';
import { checkOwnPackages, isTarball, readOwnPackages, rethrowAsBuildFailure } from './check-packages.js';
import { buildTarget, unpackTargets } from './targets.js';
import { getVersionsToWrite } from './versions-to-write.js';

export function createBuildRunner({ config }: Pipeline): StepRunner {
  const made: PackagesByEdition = new Map();
  return {
    runStep: withProductFailures(async (context) =>
      context.step.platform ? buildTarget(context, findEdition(context)) : buildEdition(context, made),
    ),
    retries: ({ platform, edition }) =>
      platform ? config.editions.find(({ name }) => name === edition)?.targets?.retries : undefined,
  };
}

function findEdition({ pipeline, state, step }: StepContext): EditionConfig {
  const edition = pipeline.config.editions.find(({ name }) => name === step.edition);
  if (!edition) {
    const message = `${buildId(state.build)} has the edition ${step.edition}, which is no longer in the pipeline file`;
    throw badInput('unknown-edition', message, 'Put it back, or make a new build: shiplane scrape --force');
  }
  return edition;
}

async function buildEdition(context: StepContext, made: PackagesByEdition): Promise<StepResult> {
  const edition = findEdition(context);
  const folder = join(context.folder, 'targets');
  const fromTargets = await unpackTargets(context, edition, folder);
  const targets = existsSync(folder) ? folder : undefined;
  const workspace = await prepareWorkspace(context, { ...edition, edition: edition.name, variables: { targets } });
  const prebuilt = await readOwnPackages(context, workspace, fromTargets);
  const { cwd, out, runtime } = workspace;
  const { run, build, packages: folders } = edition;
  // Only the default recipe can tell more of a package than its tarball does.
  let packed: PackedPackage[] = [];
  if (run === undefined) {
    const recipe = await createDefaultBuild(context, workspace, cwd);
    packed = await recipe.build({
      cwd,
      out,
      ...getVersionsToWrite(context.state.build),
      build,
      packages: folders,
      concurrency: edition.concurrency,
      targets,
      prebuilt: prebuilt.map(({ name }) => name),
    });
  } else {
    const ended = await runInWorkspace(context, workspace, run);
    if (ended.outcome !== 'succeeded') throw failed('build-failed', `the command ${describeCommandResult(ended)}`, '');
  }
  const outputs = await listFiles(out);
  const tarballs = outputs.filter(isTarball).map((path) => ({ file: join(out, path), maker: edition.name }));
  const own = await readOwnPackages(context, workspace, tarballs);
  if (own.length + prebuilt.length === 0) throw noPackagesError(edition);
  await checkOwnPackages(context, workspace, own);
  const all = [...own, ...prebuilt];
  const altered = await findAlteredDependencies(workspace, all, (message) => context.log.note(message));
  const stored = await storePackages(context, all, made, packed);
  const packages = stored.map((pkg) => ({ ...pkg, alteredDependencies: altered.get(pkg.name) }));
  const others = outputs.filter((file) => !isTarball(file));
  const files = others.length > 0 ? await storeOutputFiles(context, out, others) : undefined;
  return { outcome: 'passed', runtime, packages, files };
}

function noPackagesError({ run }: EditionConfig): ShiplaneError {
  if (run === undefined) {
    const hint =
      "Name the folders to pack in the edition's `packages`, or set its `cwd` to the folder of package.json.";
    return failed('build-failed', 'the source has no package that is not private', hint);
  }
  const hint = 'End it with: npm pack --pack-destination "$SHIPLANE_OUT"';
  return failed('build-failed', 'the command left no *.tgz in $SHIPLANE_OUT', hint);
}

/** What this process knows of each edition's packages. Its steps share it, since the ledger lags behind them. */
type PackagesByEdition = Map<string, BuildPackage[]>;

/** Stores an edition's packages. The edition that completes the build first checks them all as a set. */
async function storePackages(
  context: StepContext,
  editionPackages: Package[],
  made: PackagesByEdition,
  packed: PackedPackage[],
): Promise<BuiltPackage[]> {
  const { pipeline, state, step, progress, storeArtifact } = context;
  const edition = step.edition ?? '';
  const own = editionPackages.map((pkg): BuildPackage => {
    // An install takes this machine's platform package from the registry, but the wrapper needs the build's.
    const platformPackages = listPlatformPackages(pkg, editionPackages).map(({ name }) => name);
    const ranges = packed.find(({ name }) => name === pkg.name)?.registryRanges;
    return { ...pkg, registryRanges: ranges?.filter(({ key }) => !platformPackages.includes(key)) };
  });
  await loadOtherEditions(context, made);
  // Nothing is awaited from here to the check, so of two editions that end together the second sees the first.
  const all = new Map(made).set(edition, own);
  let warnings = own.flatMap((pkg) => pkg.warnings);
  const isLast = state.plan.editions.every(({ name }) => all.has(name));
  try {
    if (isLast) ({ warnings } = checkPackageSet([...all.values()].flat(), pipeline.config.feeds));
  } catch (error) {
    rethrowAsBuildFailure(error);
  }
  made.set(edition, own);
  if (isLast)
    warnings.push(...(await checkPlatformPackages(pipeline, [...all.values()].flat()).catch(rethrowAsBuildFailure)));

  for (const warning of warnings) context.log.note(warning);
  const declared = packed.length > 0 ? packed.map((pkg) => pkg.declaredVersion) : own.map((pkg) => pkg.version);
  if (getVersionsToWrite(state.build).versions) warnOfUnexpectedPackages(context, own);
  else warnIfPackageVersionIsHigher(context, declared);
  progress(`storing ${[...new Set(own.map(({ name }) => name))].join(', ')}`);
  const stored = await Promise.all(
    own.map(async ({ name, version, file, packageJson, registryRanges }) => {
      const tarball = await storeArtifact('packages', `${name}-${version}.tgz`, { file });
      const declaredVersion = packed.find((pkg) => pkg.name === name)?.declaredVersion;
      const wrapper = findWrapperName({ name, packageJson }, own);
      return { name, version, declaredVersion, tarball, wrapper, registryRanges: registryRanges?.slice() };
    }),
  );
  // The edition's command may have copied a target's package, or every target may have made the same one.
  return [...new Map(stored.map((pkg) => [pkg.tarball.sha256, pkg])).values()];
}

/** Warns of packages for which the scrape chose no version. If it chose only one, they are meant to share that. */
function warnOfUnexpectedPackages({ pipeline, state: { build } }: StepContext, own: Package[]): void {
  const names = own.flatMap((pkg) =>
    findPackageVersion(build, pkg.name) || findWrapperName(pkg, own) ? [] : pkg.name,
  );
  if (names.length === 0 || build.versions?.packages.length === 1) return;
  const message = `The build's version, ${build.version}, goes to ${listFirst(names, 3)}: only a public package of the source's workspaces, or of the edition's \`packages\`, gets its own`;
  pipeline.emit({ type: 'warning', message });
}

/** The pipeline file's `version` overrules package.json, so raising only the latter is probably a mistake. */
function warnIfPackageVersionIsHigher(
  { pipeline, state: { build } }: StepContext,
  declared: (string | undefined)[],
): void {
  const [version = '', ...others] = new Set(declared);
  const isHigher = others.length === 0 && semver.valid(version) && semver.gt(version, build.version);
  if (pipeline.config.version === undefined || !isHigher) return;
  const message = `The packages say ${version}, and get the pipeline file's version, ${build.version}. Raise it there.`;
  pipeline.emit({ type: 'warning', message });
}

/** Reads the packages of the editions that other processes have built. */
async function loadOtherEditions({ pipeline, state, folder }: StepContext, made: PackagesByEdition): Promise<void> {
  const { packages } = await loadBuildState(pipeline, state.build);
  const learnt: PackagesByEdition = new Map();
  for (const [index, { name, edition, tarball, registryRanges }] of packages.entries()) {
    if (made.has(edition)) continue;
    const file = join(folder, `other-${index}.tgz`);
    await downloadArtifact(pipeline.store, tarball, file);
    const read = await readPackage(file, { origin: `${name} of ${edition}`, signal: pipeline.signal });
    learnt.set(edition, [...(learnt.get(edition) ?? []), { ...read, registryRanges }]);
  }
  for (const [edition, read] of learnt) made.set(edition, read);
}
