// The checks as `run`, `build`, `import` and `validate` make them, as soon as a build has its packages.

import { join } from 'node:path';
import { withWorkFolder } from '../../core/folders.js';
import { mapParallel } from '../../core/parallel.js';
import type { Pipeline } from '../../engine/context.js';
import {
  ERROR_ADVICE,
  getCheckSettings,
  listEnabledChecks,
  listErrors,
  listPackageFindings,
  recordCheckResults,
  withCheckResults,
} from '../../ledger/findings.js';
import type { BuildState } from '../../ledger/state.js';
import { readPackage } from '../../packages/read.js';
import { downloadArtifact } from '../../store/artifacts.js';
import { emitFindings } from '../../views/findings.js';
import { checkBuild, isComplete } from './check-build.js';

/** Checks what is not checked yet, records that, and shows the findings. Returns the state with the results. */
export async function checkNewBuild(pipeline: Pipeline, state: BuildState): Promise<BuildState> {
  const { store, config, signal, emit } = pipeline;
  const checks = listEnabledChecks(getCheckSettings(config, state.build));
  const built = [...new Map(state.packages.map((pkg) => [pkg.name, pkg])).values()];
  const isChecked = ({ name }: { name: string }): boolean => {
    const result = state.checks.get(name);
    return result !== undefined && isComplete(result, checks);
  };
  let checked = state;
  if (checks.length > 0 && !built.every(isChecked)) {
    const { fresh, warnings } = await withWorkFolder(async (folder) => {
      const all = await mapParallel(built, 8, async ({ name, tarball }, index) => {
        const file = join(folder, `${index}.tgz`);
        await downloadArtifact(store, tarball, file);
        return readPackage(file, { origin: name, signal });
      });
      return checkBuild(pipeline, state, all);
    });
    await recordCheckResults(store, state, fresh);
    for (const message of warnings) emit({ type: 'note', message });
    checked = withCheckResults(state, fresh);
  }
  const packages = listPackageFindings(config, checked);
  emitFindings(emit, packages);
  if (listErrors(packages).length > 0) emit({ type: 'note', message: `An error stops a release: ${ERROR_ADVICE}` });
  return checked;
}
