// Makes a fresh clone ready to run. It uses Node alone, because nothing is installed yet.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

function run(command, args, shell) {
  const { status } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2], shell });
  if (status !== 0) process.exit(status ?? 1);
}

// npm writes this file last, so an install that was cut short starts again. `npm ci` builds through `prepare`.
if (existsSync(`${root}node_modules/.package-lock.json`)) run(process.execPath, ['scripts/bundle.mjs'], false);
else run('npm', ['ci', '--include=dev', '--no-audit', '--no-fund'], process.platform === 'win32');
