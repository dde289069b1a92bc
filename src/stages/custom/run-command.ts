import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { CustomStageConfig } from '../../config/sections/stages.js';
import { mapParallel } from '../../core/parallel.js';
import type { StepContext } from '../../engine/context.js';
import { evaluateTestRun } from '../../engine/outputs.js';
import { prepareWorkspace, runInWorkspace } from '../../engine/workspace.js';
import type { StepResult } from '../../ledger/facts.js';
import { downloadArtifact } from '../../store/artifacts.js';

/** Its exit code and its JUnit files decide, as for a test. What it leaves in `$SHIPLANE_OUT` is kept. */
export async function runCustomStage(
  context: StepContext,
  command: CustomStageConfig,
  { beforeBuild, needsSource }: { beforeBuild: boolean; needsSource: boolean },
): Promise<StepResult> {
  const tarballs = beforeBuild ? undefined : join(context.folder, 'tarballs');
  const request = { ...command, variables: { tarballs }, sourceOptional: !needsSource };
  const workspace = await prepareWorkspace(context, request);
  if (tarballs) await downloadTarballs(context, command.edition, tarballs);
  const result = await runInWorkspace(context, workspace, command.run);
  return { ...(await evaluateTestRun(context, result, workspace.out)), runtime: workspace.runtime };
}

/** One file for each package, under the name that `npm pack` gives it. */
async function downloadTarballs(
  { pipeline, state }: StepContext,
  edition: string | undefined,
  folder: string,
): Promise<void> {
  const selected = state.packages.filter((pkg) => edition === undefined || pkg.edition === edition);
  const packages = [...new Map(selected.map((pkg) => [pkg.name, pkg])).values()];
  const stems = packages.map(({ name, version }) => `${name.replace(/^@/, '')}-${version}`.replace(/[^\w.+~-]/g, '-'));
  await mkdir(folder);
  await mapParallel(packages, 8, ({ tarball }, index) => {
    // `@a/b-c` and `@a-b/c` would get one name.
    const twins = stems.slice(0, index).filter((stem) => stem.toLowerCase() === stems[index]?.toLowerCase()).length;
    return downloadArtifact(
      pipeline.store,
      tarball,
      join(folder, `${stems[index]}${twins ? `_${twins + 1}` : ''}.tgz`),
    );
  });
}
