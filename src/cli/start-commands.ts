import { Option } from 'commander';
import type { CheckOptions, CheckResult } from '../commands/check.js';
import type { DemoOptions } from '../commands/demo/demo.js';
import type { InitOptions, InitResult } from '../commands/init/init.js';
import { oneLine } from '../core/text.js';
import type { Colors } from '../views/terminal/colors.js';
import { wrapText } from '../views/terminal/table.js';
import { createCommand, createPipelineCommand, toOutput, withSession } from './command.js';
import type { Session } from './session.js';

export const demoCommand = createCommand('demo', 'take a sample product through the whole pipeline', [
  'shiplane demo',
  'shiplane demo --dir lite-demo --full --serve',
])
  .option('--dir <folder>', "new, empty or an earlier demo's (default: a temporary one)")
  .option('--full', 'six platforms and four test servers; needs Chromium')
  .option('--serve', 'afterwards, serve the dashboard and the feeds until Ctrl-C')
  .action(
    withSession(async (session, { dir, full, serve }: DemoOptions & { serve?: boolean }) => {
      const { runDemo } = await import('../commands/demo/demo.js');
      const { createScenePrinter, formatDemoResult } = await import('./demo-output.js');
      const result = await runDemo(session.invocation, { dir, full, onScene: createScenePrinter(session) });
      const text = formatDemoResult(result, session);
      if (!serve) return { json: result, text };

      session.print(`${text}\n`);
      const { serve: startServer } = await import('../commands/serve.js');
      const { toServeOutput } = await import('./inspect-commands.js');
      const output = toServeOutput(session, await startServer(await session.pipeline({ file: result.config }), {}));
      return { ...output, json: { ...result, ...output.json } };
    }),
  );

export const initCommand = createCommand('init', 'write a pipeline file for this folder', [
  'shiplane init',
  'shiplane init --version 2.1.0',
])
  .option('--version <version>', "the version that builds get (default: the source's)")
  .option('--manifest <file>', 'the repo manifest, if the folder has several')
  .addOption(new Option('--registry [url]', 'where public releases go').preset('https://registry.npmjs.org/'))
  .action(
    withSession(async (session, { version, manifest, registry }: InitOptions) => {
      const { init } = await import('../commands/init/init.js');
      const { env, emit, signal } = session.invocation;
      const ask = session.interactive ? session.prompt : undefined;
      const result = await init({ version, manifest, registry, ask, env, signal, onEvent: emit });
      return { json: result, text: formatInitResult(session, result) };
    }),
  );

function formatInitResult({ paint }: Session, result: InitResult): string {
  const { found, version, tool, versions, tests, registry, next } = result;
  return [
    `${paint.green('✓')} Wrote shiplane.yaml for ${found}`,
    ...(version ? [`  Builds get the version ${version}, which is set in that file.`] : []),
    ...(versions
      ? [
          `  ${versions.mode === 'fixed' ? 'The version is' : "Each package's version is"} raised by the ${versions.bump}${tool && tool !== versions.bump ? `, in place of ${tool}` : ''}.`,
        ]
      : []),
    ...(versions?.tag ? [`  A release to a real public registry pushes the git tag ${versions.tag}.`] : []),
    tests.length > 0
      ? '  Your tests must pass before a build reaches qe.'
      : '  No tests of your own run yet; the file shows how to add them.',
    registry
      ? `  Only a promotion to public, once approved, publishes to ${registry}`
      : '  Its feeds are local, so nothing is published to the world.',
    '',
    'Next:',
    ...next.map((line) => `  ${paint.cyan(line)}`),
  ].join('\n');
}

export const checkCommand = createPipelineCommand('check', "report all of a pipeline file's faults at once", [
  'shiplane check',
  'shiplane check --online',
])
  .option('--online', "also try each remote, the store and each feed's credentials")
  .action(
    withSession(async ({ invocation, paint }, options: CheckOptions) => {
      const { runCheck } = await import('../commands/check.js');
      return toOutput(runCheck(invocation, options), 'findings', (result, error) =>
        [formatCheckResult(result, paint), error ? '' : `\n${result.file} has no faults.`].join('\n'),
      );
    }),
  );

function formatCheckResult({ stages, findings }: CheckResult, paint: Colors): string {
  const marks = { ok: paint.green('✓'), warning: paint.yellow('!'), fault: paint.red('✗') };
  const lines = findings.flatMap(({ subject, outcome, message, hint = '' }) => {
    const [first, ...rest] = wrapText(oneLine(`${subject}: ${message}`), '  ');
    return [`${marks[outcome]}${first?.slice(1)}`, ...rest, ...wrapText(hint, '  ').map(paint.dim)];
  });
  return [`${marks.ok} stages: ${stages.join(', ')}`, ...lines].join('\n');
}
