import { createReadStream } from 'node:fs';
import { copyFile, mkdtemp, readdir, readlink, realpath, rm, symlink } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';
import type { EditionConfig } from '../../config/sections/editions.js';
import { badInput, failed, unfinished } from '../../core/errors.js';
import { isInside } from '../../core/folders.js';
import { Secrets } from '../../core/secrets.js';
import type { StepContext } from '../../engine/context.js';
import { listFiles } from '../../engine/outputs.js';
import { createDefaultBuild, prepareWorkspace, runInWorkspace } from '../../engine/workspace.js';
import { buildId } from '../../ledger/builds.js';
import type { StepResult } from '../../ledger/facts.js';
import { listDistinctiveSecrets } from '../../packages/distinctive-secrets.js';
import { describeCommandResult } from '../../process/command.js';
import { prependToPath, WINDOWS } from '../../process/programs.js';
import { packFolder } from '../../source/archive/pack-folder.js';
import { extractArchive } from '../../source/archive/unpack.js';
import { checkArtifact, openArtifact } from '../../store/artifacts.js';
import { checkOwnPackages, isTarball, readOwnPackages, type Tarball } from './check-packages.js';
import { getVersionsToWrite } from './versions-to-write.js';

/**
 * Builds one target: the part of an edition that is made on one platform, such as a native addon. All that it leaves is
 * stored as one archive, which keeps executable bits and links.
 */
export async function buildTarget(context: StepContext, edition: EditionConfig): Promise<StepResult> {
  const { pipeline, state, step, folder } = context;
  const command = edition.targets;
  if (!command) throw new Error(`The pipeline file has no command for ${step.id}`);
  let workspace = await prepareWorkspace(context, { ...command, edition: edition.name });
  const { source, cwd, out, runtime } = workspace;
  if (command.install ?? edition.run === undefined) {
    const top = edition.run === undefined ? join(source, edition.cwd) : cwd;
    const recipe = await createDefaultBuild(context, workspace, top);
    await recipe.prepare({ cwd: top, out, ...getVersionsToWrite(state.build), packages: edition.packages });
    const { env } = await recipe.setUpManager(cwd);
    workspace = {
      ...workspace,
      env: prependToPath(env, ...[cwd, top].map((place) => join(place, 'node_modules', '.bin'))),
    };
  }
  const ended = await runInWorkspace(context, workspace, command.run);
  if (ended.outcome !== 'succeeded') throw failed('build-failed', `the command ${describeCommandResult(ended)}`, '');

  // A target that has passed never runs again, so whatever can be wrong with its files must fail it now.
  const files = await listFiles(out);
  if (files.length === 0)
    throw failed('build-failed', 'the command left no file in $SHIPLANE_OUT', 'Copy what it builds there.');
  await makeLinksPortable(out);
  const tarballs = files.filter(isTarball).map((path) => ({ file: join(out, path), maker: step.id }));
  await checkOwnPackages(context, workspace, await readOwnPackages(context, workspace, tarballs));
  await refuseSecrets(out, files, pipeline.secrets);

  const file = join(folder, 'target.tar.gz');
  await packFolder(out, file, { signal: pipeline.signal });
  const app = await context.storeArtifact('targets', `${edition.name}-${step.platform}.tar.gz`, { file });
  return { outcome: 'passed', runtime, app };
}

/** On the machine that unpacks it, a link that leaves `out` could bring any file into a package. */
async function makeLinksPortable(out: string): Promise<void> {
  for (const link of await listLinks(out)) {
    const target = await readlink(link);
    // Such a link leads only downwards, or through other links, which are checked too.
    if (!isAbsolute(target) && !target.split(/[/\\]/).includes('..')) continue;
    // `join` would drop `a/..`, which goes elsewhere if `a` is a link.
    const path = isAbsolute(target) ? target : `${dirname(link)}${sep}${target}`;
    const parent = await realpath(dirname(path)).catch(() => undefined);
    const real = parent && join(parent, basename(path));
    if (!real || !isInside(out, real)) {
      const message = `the link ${relative(out, link)} points to ${target}, which is not in $SHIPLANE_OUT`;
      throw failed('build-failed', message, 'Copy the file itself, as `cp -L` does.');
    }
    await rm(link);
    await symlink(relative(dirname(link), real) || '.', link);
  }
}

async function listLinks(folder: string): Promise<string[]> {
  const links: string[] = [];
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    if (entry.isSymbolicLink()) links.push(join(folder, entry.name));
    else if (entry.isDirectory()) links.push(...(await listLinks(join(folder, entry.name))));
  }
  return links;
}

/** Masking would alter what is to be packed, and the dashboard offers the archive for download. */
async function refuseSecrets(out: string, files: string[], known: Secrets): Promise<void> {
  const values = listDistinctiveSecrets(known);
  const secrets = new Secrets();
  for (const value of values) secrets.add(value);
  for (const path of values.length > 0 ? files : []) {
    if (await secrets.foundIn(createReadStream(join(out, path))))
      throw failed('build-failed', `${path} holds a secret`, 'Keep it out of $SHIPLANE_OUT.');
  }
}

/** Unpacks the edition's own targets into `into`, and gives copies of their packages, which its command cannot touch. */
export async function unpackTargets(context: StepContext, edition: EditionConfig, into: string): Promise<Tarball[]> {
  const { pipeline, state, step, folder, progress } = context;
  const targets = state.steps.filter(
    (other) => other.stage === step.stage && other.edition === step.edition && other.platform,
  );
  const platforms = new Set([
    ...targets.flatMap(({ platform }) => platform ?? []),
    ...(edition.targets?.platforms ?? []),
  ]);
  const tarballs: Tarball[] = [];
  for (const platform of platforms) {
    const target = targets.find((other) => other.platform === platform);
    const { app, runtime } = (target?.status === 'passed' && target.fact) || {};
    if (!target || !app) {
      const change = target ? 'is no longer in the pipeline file' : 'was added after the scrape';
      const message = `The target ${platform} of ${edition.name} ${change}, so ${buildId(state.build)} cannot be built`;
      throw badInput('unknown-platform', message, 'Make a new build: shiplane run');
    }
    progress(`unpacking the target ${platform}`);
    const place = join(into, platform);
    await extractArchive(await openArtifact(pipeline.store, app), place).catch(async (error: unknown) => {
      // A damaged file fails in gzip or tar before its digest is checked, and the digest's error is the useful one.
      await checkArtifact(pipeline.store, app);
      throw error;
    });
    const files = await listFiles(place);
    if (WINDOWS && runtime?.os !== 'win32' && !files.every(isTarball)) {
      const message = `Windows cannot keep the executable bits of the target ${platform}`;
      throw unfinished('platform-elsewhere', message, `Run on Linux or macOS: shiplane build ${state.build.number}`);
    }
    for (const path of files.filter(isTarball)) {
      const file = join(await mkdtemp(join(folder, 'package-')), basename(path));
      await copyFile(join(place, path), file);
      tarballs.push({ file, maker: target.id });
    }
  }
  return tarballs;
}
