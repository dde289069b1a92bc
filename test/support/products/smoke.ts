import { findBuildState } from '../../../src/engine/context.js';
import { readArtifact } from '../../../src/store/artifacts.js';
import { packageFile } from '../files/tarballs.js';
import { testPipeline } from '../rig/pipeline.js';
import { warningsOf } from '../rig/results.js';

/** Imports packages, each given as `[manifest, files]`, and starts their smoke test. */
export async function smokeTest(packages, config = {}) {
  const { importPackages } = await import('../../../src/commands/import/import.js');
  const { run } = await import('../../../src/commands/run.js');
  const pipeline = await testPipeline({ product: 'p', version: '1.0.0', unit: { package: 'smoke' }, ...config });
  await importPackages(pipeline, { files: packages.map(([manifest, files]) => packageFile(manifest, files)) });
  pipeline.events.length = 0;
  const steps = async () => (await findBuildState(pipeline)).steps.filter(({ stage }) => stage === 'unit');
  return {
    passed: run(pipeline, 'latest'),
    steps,
    /** The smoke test's own, without those of the package checks. */
    warnings: () => warningsOf(pipeline).filter((warning) => warning.startsWith('unit/')),
    log: async () => String(await readArtifact(pipeline.store, (await steps())[0]!.fact!.log!)),
  };
}
