import { join } from 'node:path';
import { failed } from '../../errors.js';
import { describeResult, runCommand } from '../../exec/command.js';
import { withWorkFolder } from '../../folders.js';
import type { Invocation } from '../../invocation.js';
import { LogFile } from '../../report/log-file.js';

const TIMEOUT = 300_000;

/** Installs packages in `app` with real npm, from `registry` alone, and returns what npm printed. */
export function npmInstall(invocation: Invocation, app: string, registry: string, specs: string[]): Promise<string> {
  // The user's npm settings could send a scope elsewhere, or refuse a version this new. Their cache could hold the
  // same version from an earlier demo.
  return withWorkFolder((empty) =>
    outputOf(invocation, app, [
      ...['npm', 'install', ...specs, `--registry=${registry}`, `--noproxy=${new URL(registry).hostname}`],
      ...['userconfig', 'globalconfig', 'cache'].map((setting) => `--${setting}=${join(empty, setting)}`),
      ...['--prefix=.', '--no-package-lock', '--no-audit', '--no-fund', '--no-update-notifier'],
    ]),
  );
}

export function runApp(invocation: Invocation, app: string): Promise<string> {
  return outputOf(invocation, app, [process.execPath, 'app.mjs']);
}

async function outputOf({ env, secrets, signal }: Invocation, cwd: string, run: string[]): Promise<string> {
  const withoutNpm = Object.fromEntries(Object.entries(env).filter(([name]) => !/^npm_/i.test(name)));
  return withWorkFolder(async (folder) => {
    const log = new LogFile(join(folder, 'output.log'), secrets);
    const result = await runCommand({ run, cwd, env: withoutNpm, log, timeout: TIMEOUT }, signal).finally(() =>
      log.close(),
    );
    if (result.outcome === 'succeeded') return log.tail().trim();
    const message = `\`${run.slice(0, 2).join(' ')}\` ${describeResult(result)} in ${cwd}:\n${log.tail()}`;
    throw failed('demo-failed', message, 'Check that node and npm work here, and run the demo again.');
  });
}
