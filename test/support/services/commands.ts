import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Secrets } from '../../../src/core/secrets.js';
import { runCommand } from '../../../src/process/command.js';
import { LogFile } from '../../../src/process/log-file.js';
import { tempFolder } from '../files/folders.js';

/** Runs a script or a program in a new folder. What it throws is given as `result.thrown`. */
export async function runScript(
  script,
  { onText, signal = new AbortController().signal, secret, ...options }: any = {},
) {
  const cwd = tempFolder();
  const secrets = new Secrets();
  secrets.add(secret);
  const log = new LogFile(join(cwd, 'log'), secrets, onText);
  const command = { run: script, cwd, env: process.env, log, timeout: 120_000, ...options };
  const result = await runCommand(command, signal).catch((error) => ({ thrown: error }));
  await log.close();
  return { result, output: readFileSync(log.file, 'utf8') };
}
