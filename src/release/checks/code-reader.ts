import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { installedPath } from '../../core/folders.js';
import { unfinishedFinding } from '../../packages/checks/apply-rule.js';
import { OVER_LIMIT, TOOL_MISSING, type UngradedFinding } from '../../packages/checks/finding.js';
import type { PackageContext, RuleName } from '../../packages/checks/rule.js';
import type { CheckLimits } from './limits.js';

export interface CodeRequest extends Pick<CheckLimits, 'codeMiB'> {
  file: string;
  earlier?: string;
  rules: string[];
  context: PackageContext;
}

export type CodeReply = { rule: string; findings: UngradedFinding[] } | { failure: string };

/** All that it gets of the environment. Node may need these to start, or to find Shiplane's dependencies. */
const STARTUP_VARIABLES = ['NODE_OPTIONS', 'LD_LIBRARY_PATH'];

interface Running {
  child: ChildProcess;
  ready: Promise<unknown>;
  /** Gives what it wrote to stderr. */
  ended: Promise<string>;
}

/**
 * Applies the rules that parse code, one package at a time, in a process of their own. That bounds their time and
 * memory, and keeps their libraries out of the process that holds the tokens.
 */
export class CodeReader {
  #running: Running | undefined;

  constructor(
    private readonly limits: CheckLimits,
    private readonly signal: AbortSignal,
  ) {}

  async read(
    rules: readonly RuleName[],
    request: Pick<CodeRequest, 'file' | 'earlier' | 'context'>,
  ): Promise<UngradedFinding[]> {
    if (rules.length === 0) return [];
    const { seconds, memoryMiB, codeMiB } = this.limits;
    this.#running ??= this.#start();
    const { child, ready, ended } = this.#running;
    const pending = new Map(rules.map(({ name, check }) => [name, check]));
    const findings: UngradedFinding[] = [];
    let timer: NodeJS.Timeout | undefined;

    const outcome = await new Promise<{ exceeded?: string; crash?: string }>((resolve) => {
      timer = setTimeout(() => resolve({ exceeded: `it takes more than the limit of ${seconds} s` }), seconds * 1000);
      void ended.then((errors) =>
        resolve(
          /out of memory|allocation failed/i.test(errors)
            ? { exceeded: `it takes more than the limit of ${memoryMiB} MiB of memory` }
            : { crash: /^\w*Error.*/m.exec(errors)?.[0] ?? `it ended with ${child.signalCode ?? child.exitCode}` },
        ),
      );
      void ready.then(() => {
        child.removeAllListeners('message').on('message', (reply: CodeReply) => {
          if ('failure' in reply) return resolve({ exceeded: reply.failure });
          findings.push(...reply.findings);
          pending.delete(reply.rule);
          if (pending.size === 0) resolve({});
        });
        child.send({ ...request, rules: [...pending.keys()], codeMiB } satisfies CodeRequest, () => undefined);
      });
    }).finally(() => clearTimeout(timer));

    this.signal.throwIfAborted();
    const stopped = [...new Set(pending.values())].map((check) =>
      outcome.exceeded
        ? { check, rule: OVER_LIMIT, message: `is not fully checked: ${outcome.exceeded}` }
        : unfinishedFinding(check, TOOL_MISSING, `the process that reads its code failed: ${outcome.crash}`),
    );
    const all = [...findings, ...stopped];
    if (stopped.length > 0) await this.stop();
    return all;
  }

  async stop(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    running?.child.kill('SIGKILL');
    await running?.ended;
  }

  #start(): Running {
    const child = fork(installedPath('dist', 'code-reader.js'), {
      env: Object.fromEntries(STARTUP_VARIABLES.map((name) => [name, process.env[name]])),
      execArgv: [`--max-old-space-size=${this.limits.memoryMiB}`],
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
      serialization: 'advanced',
      signal: this.signal,
      killSignal: 'SIGKILL',
    });
    let errors = '';
    child.stderr?.on('data', (chunk: Buffer) => {
      if (errors.length < 2 ** 16) errors += chunk;
    });
    const ended = once(child, 'close').then(
      () => errors,
      (error: unknown) => String(error),
    );
    return { child, ready: new Promise((resolve) => child.once('message', resolve)), ended };
  }
}
