import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { tempFolder, writeFiles } from '../files/folders.js';
import { start } from '../rig/cli.js';
import { unusedPort } from './ports.js';

const isRoot = userInfo().uid === 0;

/**
 * Real OpenSSH servers on loopback, each with its own host key, and a cache folder that is also on its PATH. `config` is an SSH config file that
 * knows them by their names, and checks their keys strictly.
 */
export async function startSshHosts(...names: string[]) {
  const folder = tempFolder();
  const newKey = (name) => {
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', join(folder, name)]);
    return readFileSync(join(folder, `${name}.pub`), 'utf8');
  };
  newKey('user');
  // Run by root, sshd wants the empty folder that its service unit would have made.
  if (isRoot) mkdirSync('/run/sshd', { recursive: true });

  const hosts: any = {};
  let knownHosts = '';
  let config = '';
  for (const name of names) {
    const port = await unusedPort();
    const cache = join(folder, `${name} cache`);
    mkdirSync(cache);
    knownHosts += `[127.0.0.1]:${port} ${newKey(`${name}-key`)}`;
    config += `Host ${name}\n  HostName 127.0.0.1\n  Port ${port}\n`;
    const settings = [
      `ListenAddress 127.0.0.1:${port}`,
      // Without PAM, sshd refuses a root whose password is locked. With it, it cannot run as anybody else.
      `UsePAM ${isRoot ? 'yes' : 'no'}`,
      `HostKey ${join(folder, `${name}-key`)}`,
      `AuthorizedKeysFile ${join(folder, 'user.pub')}`,
      // With another HOME, logins skip the developer's own start-up files.
      `SetEnv "HOME=${cache}" "XDG_CACHE_HOME=${cache}" TEST_HOST=${name} "PATH=${cache}:${process.env.PATH}"`,
      ...['PidFile none', 'StrictModes no', 'PermitUserRC no', 'AuthenticationMethods publickey'],
    ];
    writeFiles(folder, { [`${name}.conf`]: `${settings.join('\n')}\n` });
    const server = start('/usr/sbin/sshd', ['-D', '-e', '-f', join(folder, `${name}.conf`)]);
    await server.printed(/Server listening/);
    hosts[name] = { port, cache, ...server };
  }
  config += `Host *
  IdentityFile ${join(folder, 'user')}
  IdentitiesOnly yes
  IdentityAgent none
  KexAlgorithms curve25519-sha256
  UserKnownHostsFile ${join(folder, 'known_hosts')}
  GlobalKnownHostsFile /dev/null
  StrictHostKeyChecking yes
`;
  writeFiles(folder, { config, known_hosts: knownHosts });
  const stop = () => {
    for (const { child } of Object.values<any>(hosts)) child.kill();
  };
  return { hosts, folder, config: join(folder, 'config'), stop };
}
