// Runs before each test file: nothing of the developer's or the CI runner's own setup may reach a test.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

for (const name of Object.keys(process.env)) {
  const ours = /^SHIPLANE_/.test(name) && name !== 'SHIPLANE_SHARED';
  const foreign =
    /^(CI_|CIRCLE_|BUILDKITE_|BUILD_SOURCE|JENKINS_|GITHUB_|GH_|ACTIONS_|RUNNER_|AWS_|npm_(package|lifecycle|command|config_local_prefix)|NPM_TOKEN|NODE_AUTH_TOKEN|FORCE_COLOR)/;
  if (ours || foreign.test(name)) delete process.env[name];
}

const cache = mkdtempSync(join(tmpdir(), 'shiplane-test-cache-'));
afterAll(() => rmSync(cache, { recursive: true, force: true }));

Object.assign(process.env, {
  XDG_CACHE_HOME: cache,
  AWS_EC2_METADATA_DISABLED: 'true',
  SHIPLANE_ACTOR: 'tester',
  GIT_AUTHOR_NAME: 'Test',
  GIT_AUTHOR_EMAIL: 'test@example.com',
  GIT_COMMITTER_NAME: 'Test',
  GIT_COMMITTER_EMAIL: 'test@example.com',
});
