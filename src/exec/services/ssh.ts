import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import type { SshTarget } from '../../config/sections/hosts.js';
import { badInput, messageOf } from '../../errors.js';
import type { Env } from '../../invocation.js';
import { oneLine } from '../../text.js';
import { findProgram } from '../programs.js';
import { BASH_ARGUMENTS, type Shell } from './script.js';

export interface SshRoute {
  shell: Shell;
  /** The machine and port that ssh connects to, once the user's config has had its say. */
  hostname: string;
  port: string;
}

/** The user's own ssh with their config and host-key checks, but with no prompt and no endless wait. */
export async function routeTo(label: string, target: SshTarget, env: Env, configFile?: string): Promise<SshRoute> {
  const program = findProgram('ssh', env);
  if (!program) throw badInput('no-ssh', `${label} needs ssh, which is not on PATH`, "Install OpenSSH's client.");
  const options = [
    ...(configFile ? ['-F', configFile] : []),
    ...(target.user ? ['-l', target.user] : []),
    ...(target.port ? ['-p', String(target.port)] : []),
    ...['-T', '-oBatchMode=yes', '-oRemoteCommand=none'],
  ];
  const settings = await settingsOf(label, program, [...options, '-G', '--', target.machine], env);
  if (settings.get('connecttimeout') === 'none') options.push('-oConnectTimeout=30');
  if (settings.get('serveraliveinterval') === '0') options.push('-oServerAliveInterval=15');
  return {
    shell: { label, program, env, args: [...options, '--', target.machine, 'bash', ...BASH_ARGUMENTS] },
    hostname: settings.get('hostname') ?? target.machine,
    port: settings.get('port') ?? '22',
  };
}

async function settingsOf(label: string, ssh: string, args: string[], env: Env): Promise<Map<string, string>> {
  try {
    const { stdout } = await promisify(execFile)(ssh, args, { env, timeout: 60_000 });
    return new Map(stdout.split(/\r?\n/).map((line) => [line.replace(/ .*/, ''), line.replace(/^\S+ /, '')]));
  } catch (error) {
    const said = error instanceof Error && 'stderr' in error && error.stderr ? String(error.stderr) : messageOf(error);
    const hint = 'Check functional.sshConfig, or else ~/.ssh/config.';
    throw badInput('bad-ssh-config', `ssh cannot read its settings for ${label}: ${oneLine(said)}`, hint);
  }
}
