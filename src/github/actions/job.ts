import { relative, sep } from 'node:path';
import { messageOf } from '../../errors.js';
import type { Env } from '../../invocation.js';
import type { Gate } from '../../ledger/gates.js';
import { unmetOf } from '../../ledger/gates.js';
import type { Emit } from '../../report/events.js';
import type { Secrets } from '../../report/secrets.js';
import { defuse, defuseJson, defusing, workflowCommand } from './commands.js';
import { appendOutputs, appendSummary } from './files.js';
import { annotate } from './log.js';
import { type CommandDocument, summaryOf } from './summary.js';

interface Finished extends CommandDocument {
  gate?: Gate;
  dryRun?: boolean;
  /** Those of a pipeline file that could not be loaded. */
  faults?: { file: string; line: number; column: number; message: string; hint?: string }[];
}

/** A command's part in the job of GitHub Actions that runs it. */
export interface Job {
  /** Where progress goes. */
  out: NodeJS.WritableStream;
  /** Makes text, or JSON, safe to print. */
  guard(text: string, kind?: 'json'): string;
  /** Has the runner hide these in the later steps too. */
  hide(secrets: Secrets): void;
  show: Emit;
  /** Takes the command's `--json` document and outputs, with their secrets masked. */
  finish(document: Finished, outputs?: Record<string, string>): Promise<void>;
}

export function joinJob(env: Env, out: NodeJS.WritableStream, verbose: boolean): Job {
  // With the files alone, as in a script that sets GITHUB_OUTPUT, no runner would take a command out of the log.
  const onRunner = env.GITHUB_ACTIONS === 'true';
  const tell = (text: string): void => void (onRunner && out.write(text));
  return {
    out: onRunner ? defusing(out) : out,
    guard: (text, kind) => (onRunner ? (kind === 'json' ? defuseJson : defuse)(text) : text),
    hide: (secrets) => secrets.watch((secret) => tell(workflowCommand('add-mask', secret))),
    show: annotate(tell, !verbose),
    async finish(document, outputs) {
      for (const annotation of errorAnnotations(document, env)) tell(annotation);
      const summary = summaryOf(document);
      if (env.GITHUB_STEP_SUMMARY && summary) {
        await appendSummary(env.GITHUB_STEP_SUMMARY, summary).catch((error: unknown) =>
          tell(workflowCommand('warning', `The step summary was not written: ${messageOf(error)}`)),
        );
      }
      if (env.GITHUB_OUTPUT) await appendOutputs(env.GITHUB_OUTPUT, { ...usualOutputs(document), ...outputs });
    },
  };
}

function usualOutputs({ build, version, changed, gate }: Finished): Record<string, string> {
  return {
    ...(build && { build, version: version ?? build.replace(/-\d+$/, '') }),
    ...(changed !== undefined && { changed: String(changed) }),
    ...(gate && { unmet: unmetOf(gate).join(' ') }),
  };
}

function errorAnnotations({ error, faults, gate, dryRun }: Finished, env: Env): string[] {
  if (!error) return [];
  // A plan is made before the approval is given, so there a shut gate is only news.
  const level = dryRun && gate?.open === false ? 'notice' : 'error';
  if (!faults?.length) return [workflowCommand(level, `${error.message}\n${error.hint}`, { title: 'Shiplane' })];
  return faults.map(({ file, line, column, message, hint = '' }) => {
    const path = relative(env.GITHUB_WORKSPACE ?? '.', file).replaceAll(sep, '/');
    return workflowCommand('error', `${message}\n${hint}`.trim(), { file: path, line, col: column });
  });
}
