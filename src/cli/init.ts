import type { InitOptions, InitResult } from '../stages/init/index.js';
import { action, command } from './command.js';
import type { Session } from './session.js';

export const initCommand = command('init', 'write a pipeline file for this folder', [
  'shiplane init',
  'shiplane init --version 2.1.0',
])
  .option('--version <version>', "the version that builds get (default: the source's)")
  .option('--manifest <file>', 'the repo manifest, if the folder has several')
  .action(
    action(async (session, { version, manifest }: InitOptions) => {
      const { init } = await import('../stages/init/index.js');
      const { env, emit, signal } = session.invocation;
      const ask = session.interactive ? session.ask : undefined;
      const result = await init({ version, manifest, ask, env, signal, onEvent: emit });
      return { json: result, text: describe(session, result) };
    }),
  );

function describe({ paint }: Session, { found, version, tests, next }: InitResult): string {
  return [
    `${paint.green('✓')} Wrote shiplane.yaml for ${found}`,
    ...(version ? [`  Builds get the version ${version}, which is set in that file.`] : []),
    tests.length > 0
      ? '  Your tests must pass before a build reaches qe.'
      : '  No tests run yet; the file shows how to add them.',
    '  Its feeds are local, so nothing is published to the world.',
    '',
    'Next:',
    ...next.map((line) => `  ${paint.cyan(line)}`),
  ].join('\n');
}
