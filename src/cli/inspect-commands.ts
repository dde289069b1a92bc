import type { CompareOptions } from '../commands/compare.js';
import type { FoundLog, LogsOptions } from '../commands/logs.js';
import type { ManifestOptions, ManifestProject } from '../commands/manifest.js';
import type { ServeOptions, Serving } from '../commands/serve.js';
import type { ListOptions } from '../commands/status.js';
import { findStage } from '../config/stage.js';
import { toShiplaneError } from '../core/errors.js';
import { oneLine, plural } from '../core/text.js';
import type { Pipeline } from '../engine/context.js';
import { BUILT_IN_STAGES } from '../pipeline.js';
import type { BuildList, BuildStatus } from '../views/status-document.js';
import type { Colors } from '../views/terminal/colors.js';
import { formatTable } from '../views/terminal/table.js';
import {
  collectRepeated,
  createCommand,
  createPipelineCommand,
  toOutput,
  wholeNumberParser,
  withSession,
} from './command.js';
import type { CommandOutput, Session } from './session.js';

export const statusCommand = createPipelineCommand('status', 'show recent builds, or all about one', [
  'shiplane status',
  'shiplane status 2.1.0-db001',
  'shiplane status --line release/2.0',
])
  .argument('[build]', '129, b0129, 2.1.0-129, a published version, a commit or latest')
  .option('--line <name>', "only this line's builds, or look BUILD up on it")
  .option('--limit <n>', 'how many builds to list (default: 10)', wholeNumberParser(1, 1000))
  .option('--before <n>', 'list only builds with a lower number', wholeNumberParser(1))
  .action(
    withSession(async (session, build: string | undefined, options: ListOptions) => {
      const { listBuilds, statusOnLine } = await import('../commands/status.js');
      const { formatBuildTable, formatStatus } = await import('../views/terminal/status.js');
      const pipeline = await session.pipeline();
      if (build === undefined) {
        const list = await listBuilds(pipeline, options);
        // Scripts that leave BUILD out get the line's latest, as from every other command.
        const latest = list.line === undefined ? await findOwnLatest(pipeline, list) : list.builds[0];
        return { json: { ...latest, ...list }, text: formatBuildTable(list, pipeline.config, session.paint) };
      }
      const found = await statusOnLine(pipeline, build, options.line);
      return { json: found, text: formatStatus(found, session.paint) };
    }),
  );

async function findOwnLatest({ store, config }: Pipeline, { builds }: BuildList): Promise<BuildStatus | undefined> {
  const { listLineNumbers } = await import('../ledger/line-builds.js');
  const [latest] = builds[0] ? await listLineNumbers(store, config, 1, builds[0].number + 1) : [];
  return builds.find(({ number }) => number === latest);
}

export const logsCommand = createPipelineCommand('logs [build]', "print the logs of a build's steps and services", [
  'shiplane logs 129 unit --failed',
  'shiplane logs 129 functional/node22/replication --service gateway',
])
  .argument('[step]', 'a stage, or a step such as unit/node22/source')
  .option('--service <name>', "only this service's logs")
  .option('--failed', 'only the steps that failed')
  .option('--tail <lines>', 'only the end of each log', wholeNumberParser(1))
  .action(
    withSession(async (session, first: string | undefined, second: string | undefined, flags: LogsOptions) => {
      const [build, step] = second === undefined && isStepArgument(first) ? [undefined, first] : [first, second];
      const options = { ...flags, step };
      if (!session.json) return printLogs(session, build, options);
      return { json: await (await import('../commands/logs.js')).logs(await session.pipeline(), build, options) };
    }),
  );

function isStepArgument(argument = ''): boolean {
  return findStage(BUILT_IN_STAGES, argument.replace(/\/.*/s, '')) !== undefined;
}

/** A log may be far larger than memory, so it is streamed and never becomes part of a `CommandOutput`. */
async function printLogs(session: Session, build: string | undefined, options: LogsOptions): Promise<CommandOutput> {
  const { findBuildState } = await import('../engine/context.js');
  const { findLogs, streamLog } = await import('../commands/logs.js');
  const pipeline = await session.pipeline();
  const state = await findBuildState(pipeline, build);
  const found = await findLogs(pipeline, state, options);
  if (found.length === 0) {
    const none = options.failed ? 'No step has failed' : 'No log yet';
    return { json: {}, text: `${none}. See \`shiplane status ${state.build.number}\`.` };
  }
  async function* joinLogs(): AsyncGenerator<string | Buffer> {
    for (const [index, log] of found.entries()) {
      if (found.length > 1) yield `${index > 0 ? '\n' : ''}${formatLogHeading(session, log)}\n`;
      else if (log.partial) session.printAside(`This is the log so far: ${log.step} is ${describeStatus(log)}.`);
      yield* streamLog(pipeline, state.build, log, options.tail);
    }
  }
  await session.printStream(joinLogs());
  return { json: {} };
}

function describeStatus({ status, partial }: FoundLog): string {
  return partial && status !== 'running' ? 'unfinished' : status;
}

function formatLogHeading({ paint }: Session, log: FoundLog): string {
  const { step, service, status } = log;
  if (service) return paint.bold(`── ${step}: ${service}`);
  return `${paint.bold(`── ${step}`)} ${(status === 'failed' ? paint.red : paint.dim)(describeStatus(log))}`;
}

export const diffCommand = createPipelineCommand('diff <build> <build>', 'list the commits from one build to another', [
  'shiplane diff 129 130',
  'shiplane diff 2.1.0-db001 latest',
]).action(
  withSession(async (session, from: string, to: string) => {
    const { diff } = await import('../release/diff.js');
    const { formatChanges } = await import('../source/changes/changelog.js');
    const changes = await diff(await session.pipeline(), from, to);
    const rows = (changes.packages ?? []).map((pkg) => `\n  ${pkg.name}  ${pkg.from ?? 'none'} → ${pkg.to ?? 'none'}`);
    const versions = rows.length > 0 ? `\n\n${session.paint.bold('Versions')}${rows.join('')}` : '';
    return { json: changes, text: formatChanges(changes, session.paint) + versions };
  }),
);

export const compareCommand = createCommand('compare', 'find what a release of a package would break', [
  'shiplane compare glob@10.4.2 glob@10.4.3',
  'shiplane compare oar@latest oar-1.2.1.tgz',
])
  .argument('<old>', 'a tarball, or NAME@VERSION')
  .argument('<new>', 'a tarball, or NAME@VERSION')
  .option('--registry <url>', "where to look packages up (default: npm's)")
  .action(
    withSession(async (session, earlier: string, later: string, options: CompareOptions) => {
      const { runCompare } = await import('../commands/compare.js');
      const { formatComparison } = await import('./compare-output.js');
      const comparing = runCompare(session.invocation, earlier, later, options);
      return toOutput(comparing, 'findings', (comparison) => formatComparison(comparison, session.paint));
    }),
  );

export const notesCommand = createPipelineCommand('notes [build]', "print a build's release notes as Markdown", [
  'shiplane notes 129',
  'shiplane notes --edition ee > NOTES.md',
])
  .option('--edition <name>', 'the edition (default: only what all of them have)', collectRepeated)
  .action(
    withSession(async (session, build: string | undefined, { edition }: { edition?: string[] }) => {
      const { notes } = await import('../versions/notes/release-notes.js');
      const result = await notes(await session.pipeline(), build, { editions: edition });
      return { json: result, text: result.markdown };
    }),
  );

export const manifestCommand = createCommand('manifest <file>', 'list the projects of a repo manifest', [
  'shiplane manifest default.xml --groups default,-enterprise',
  'shiplane manifest default.xml --pin > pinned.xml',
])
  .option('--manifest-url <url>', 'the base of a relative fetch=".."')
  .option('--include-root <folder>', "where includes count from; default: the file's folder")
  .option('--local-manifests <folder>', 'apply its *.xml after the manifest')
  .option('--groups <filter>', 'only these groups, in order; default: all', collectRepeated)
  .option('--pin', 'print a manifest with each project at its commit')
  .action(
    withSession(async (session, file: string, options: ManifestOptions) => {
      const { runManifest } = await import('../commands/manifest.js');
      const result = await runManifest(session.invocation, file, options);
      for (const warning of result.warnings) session.printAside(`warning: ${warning}`);
      const blocks = result.projects.map((project) => formatProject(project, session.paint));
      return { json: result, text: result.xml?.trimEnd() ?? [...blocks, plural(blocks.length, 'project')].join('\n') };
    }),
  );

function formatProject(project: ManifestProject, paint: Colors): string {
  const { path, url, revision, groups } = project;
  const details = [
    `${url} at ${revision.replace(/^([0-9a-f]{12})[0-9a-f]{28,}$/, '$1')}`,
    ...Object.entries(project.annotations).map(([name, value]) => `${name}=${value}`),
    ...project.copyfiles.map(({ src, dest }) => `copies ${src} to ${dest}`),
    ...project.linkfiles.map(({ src, dest }) => `links ${dest} to ${src}`),
  ];
  const heading = paint.bold(path) + (groups.length > 0 ? paint.dim(`  (${oneLine(groups.join(', '))})`) : '');
  return [heading, ...details.map((line) => `  ${oneLine(line)}`)].join('\n');
}

const SERVE_VARIABLES_HELP = `
Variables:
  SHIPLANE_SERVE_TOKEN     what visitors must send; needed beyond loopback
  SHIPLANE_INSTALL_TOKEN   opens only the feeds, and not the source
  SHIPLANE_WEBHOOK_SECRET  with --watch, turns on GitHub's push webhook`;

export const serveCommand = createPipelineCommand('serve', 'serve the dashboard, the archive and the feeds', [
  'shiplane serve',
  'shiplane serve --host 0.0.0.0 --port 8080 --watch',
])
  .option('--port <n>', 'default: 4780, or the next free one', wholeNumberParser(0, 65_535))
  .option('--host <address>', 'the address to listen on (default: 127.0.0.1)')
  .option('--watch', 'also poll the source, and run each new build')
  .addHelpText('after', SERVE_VARIABLES_HELP)
  .action(
    withSession(async (session, options: ServeOptions) => {
      const { serve } = await import('../commands/serve.js');
      return toServeOutput(session, await serve(await session.pipeline(), options));
    }),
  );

/** The output is printed as soon as the server listens, so that a script can read its address. The process lives on. */
export function toServeOutput({ paint, print, invocation }: Session, { addresses, stopped }: Serving): CommandOutput {
  stopped.catch((thrown: unknown) => {
    if (invocation.signal.aborted) return;
    const { message, hint, exitCode } = toShiplaneError(thrown);
    print(`${paint.red('✗')} ${message}\n  ${hint}`);
    // After the session has set its own code.
    process.once('exit', () => {
      process.exitCode = exitCode;
    });
  });
  const { url, archive, feeds, webhook, needsToken } = addresses;
  const rows = [
    ['Dashboard', paint.cyan(url)],
    ['Archive', archive],
    ...Object.entries(feeds).map(([name, address]) => [`Feed ${name}`, address]),
    ...(webhook ? [['Webhook', webhook]] : []),
  ];
  const tokens =
    'Visitors need the token in SHIPLANE_SERVE_TOKEN, which also opens your source.\n' +
    'For those who only install, use SHIPLANE_INSTALL_TOKEN. ';
  const footer = `${needsToken ? tokens : ''}Stop with Ctrl-C.`;
  return { json: addresses, text: [...formatTable(rows), '', paint.dim(footer)].join('\n') };
}
