import { chmodSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { tempFolder } from '../../support/files/folders.js';
import { CLI, gitServer, start, untarred } from '../../support/rig.js';
import { startSshHosts } from '../../support/services/sshd.js';

const APP = '<project name="app"/>';

describe('a remote behind SSH', () => {
  let ssh;
  beforeAll(async () => {
    ssh = await startSshHosts('forge');
  });
  afterAll(() => ssh.stop());

  it("is read with the user's own SSH config", async () => {
    const server = gitServer({ app: { f: 'one' } });
    const env = { GIT_SSH_COMMAND: `ssh -F '${ssh.config}'` };
    const pipeline = await server.pipeline(APP, { fetch: `ssh://forge${server.root}`, env });
    expect(untarred(await scrape(pipeline))).toEqual({ 'app/f': 'one' });
    expect((await scrape(pipeline)).changed).toBe(false);
  });

  it('asks nobody about an unknown host key, on a terminal or on a desktop', async () => {
    const server = gitServer({ app: {} });
    const { folder } = await server.pipeline(APP, { fetch: `ssh://forge${server.root}` });
    const dialogue = join(tempFolder({ ask: '#!/bin/sh\ntouch "$0.shown"\n' }), 'ask');
    chmodSync(dialogue, 0o755);
    const env = {
      GIT_SSH_COMMAND: `ssh -F '${ssh.config}' -o UserKnownHostsFile=/dev/null -o StrictHostKeyChecking=ask`,
      SSH_ASKPASS: dialogue,
      DISPLAY: 'none',
    };
    const onTerminal = ['-qec', `'${process.execPath}' '${CLI}' scrape`, '/dev/null'];
    const { code, output } = await start('script', onTerminal, { cwd: folder, env }).done;
    expect(output).toMatch(/Cannot read the project app .*Host key verification failed/);
    expect(output).not.toMatch(/continue connecting/);
    expect([code, existsSync(`${dialogue}.shown`)]).toEqual([4, false]);
  });
});
