import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { testSample } from '../../support/rig.js';
import { isListening } from '../../support/services/ports.js';
import { startSshHosts } from '../../support/services/sshd.js';

const ssh = await startSshHosts('db', 'gateway', 'device');
afterAll(ssh.stop);

it('passes the sample with its server, gateway and test server each behind its own sshd', async () => {
  const sample = await testSample({
    edit(config) {
      delete config.unit;
      config.functional.sshConfig = ssh.config;
      config.functional.services.server.host = 'ssh://db';
      config.functional.services.gateway.host = 'ssh://gateway';
      config.testServer.host = 'ssh://device';
    },
  });
  const { json } = await sample.shiplaneOk(['run', '--json']);
  expect(json.stages).toMatchObject({ 'test-server': 'passed', functional: 'passed' });

  const { logs } = (await sample.shiplaneOk(['logs', '129', 'functional', '--json'])).json;
  const ports = logs.flatMap(({ text }) => /start, on port (\d+)/.exec(text)?.[1] ?? []);
  expect(ports.length).toBeGreaterThanOrEqual(3);
  expect(await Promise.all(ports.map(isListening))).not.toContain(true);
  for (const host of Object.values<any>(ssh.hosts)) {
    await host.printed(/Accepted publickey/);
    expect(readdirSync(join(host.cache, 'shiplane/hosts'))).toEqual([]);
  }
});
