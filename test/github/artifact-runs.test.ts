import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createInvocation } from '../../src/core/invocation.js';
import { WorkflowRuns } from '../../src/github/artifacts/runs.js';
import { loadWorkflowInput } from '../../src/github/workflows/input.js';
import { PIPELINE } from '../../src/pipeline.js';
import { startActionsService, WORKFLOW_TOKEN } from '../support/fakes/actions-service.js';
import { tempFolder } from '../support/files/folders.js';

test('an old artifact hides no newer one after it, and the list ends with a page whose last is old', async () => {
  const service = await startActionsService();
  const run = service.startRun('lite-pipeline.yml');
  const [old, recent] = ['2020-01-01T00:00:00Z', '2020-01-02T00:00:00Z'];
  // Listed from the highest id down.
  for (let id = 1; id <= 250; id++) {
    const created_at = id > 120 && id !== 249 ? recent : old;
    service.artifacts.push({ id, run, name: `shiplane-lite-${id}.job.tar.gz`, days: 90, created_at });
  }
  const file = join(tempFolder({ 'shiplane.yaml': 'product: lite' }), 'shiplane.yaml');
  const invocation = createInvocation({ env: { GITHUB_API_URL: service.url, GITHUB_TOKEN: WORKFLOW_TOKEN } });
  const runs = await WorkflowRuns.open(invocation, await loadWorkflowInput(file, PIPELINE), 'acme/lite');
  const builds: number[] = [];
  for await (const { build } of runs.listArtifacts((time) => time === recent)) builds.push(build);
  expect(builds).toEqual([250, ...Array.from({ length: 128 }, (_, index) => 248 - index)]);
  expect(service.requests).toHaveLength(2);
});
