import { mkdtemp } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { pipeline, type Readable, Transform } from 'node:stream';
import PQueue from 'p-queue';
import { failed } from '../../core/errors.js';
import type { Env } from '../../core/invocation.js';
import { listDependencies } from '../../packages/package-json.js';
import { describeCommandResult, runAndCapture, runCommand } from '../../process/command.js';
import type { LogFile } from '../../process/log-file.js';
import type { SourcePackage, Workspace } from '../../project/package-json.js';
import { detectPackageManager } from '../../project/package-managers/detect.js';
import type { ProjectManager } from '../../project/package-managers/manager.js';
import { type NpmProject, packagesOf, splitByInstall } from '../../project/workspaces.js';
import { ensureDevRuntime, ensurePackageManager, type ManagerContext } from '../ensure-manager.js';

export interface DefaultBuildContext extends ManagerContext {
  /** The root of the source, from which messages give paths. */
  source: string;
  log: LogFile;
  warn(message: string): void;
}

interface ManagerSetup {
  manager: ProjectManager;
  /** With the package manager on PATH. */
  stepEnv: Env;
  /** Also with the Node that `devEngines` asks for. */
  env: Env;
}

export interface Job {
  owner?: SourcePackage;
  work(): Promise<unknown>;
}

/** Runs commands in the source's projects, each with its own package manager. One timeout covers them all. */
export class ProjectTools {
  readonly #deadline: number;
  /** By the folder in which the package manager installs. */
  readonly #managers = new Map<string, Promise<ManagerSetup>>();
  /** The install that covers each package, by the package's folder. */
  readonly #parts: Map<string, Workspace>;
  readonly #ignoresScripts = new Map<ManagerSetup, Promise<boolean>>();
  /** Set while commands run side by side. It aborts when one of them fails. */
  #sideBySide: AbortSignal | undefined;

  constructor(
    readonly projects: NpmProject[],
    readonly session: DefaultBuildContext,
  ) {
    this.#deadline = performance.now() + session.timeout;
    const parts = projects.flatMap(splitByInstall);
    this.#parts = new Map(parts.flatMap((part) => packagesOf(part).map(({ folder }) => [folder, part])));
  }

  /** The tools of the innermost install that holds `folder`. */
  setUpManager(folder: string): Promise<ManagerSetup> {
    let place = folder;
    while (!this.#parts.has(place) && place !== dirname(place)) place = dirname(place);
    const project = this.#parts.get(place) ?? { root: { folder, packageJson: {} }, members: [] };
    const setup = this.#managers.get(project.root.folder) ?? this.#ensureTools(project);
    this.#managers.set(project.root.folder, setup);
    return setup;
  }

  async #ensureTools(project: Workspace): Promise<ManagerSetup> {
    const manager = detectPackageManager(project);
    const own = { ...this.session, folder: await mkdtemp(join(this.session.folder, 'manager-')) };
    const stepEnv = await ensurePackageManager(manager, project.root.folder, own);
    return { manager, stepEnv, env: await ensureDevRuntime(project.root.packageJson, { ...own, env: stepEnv }) };
  }

  async ignoresScripts(folder: string): Promise<boolean> {
    const setup = await this.setUpManager(folder);
    const { manager, env } = setup;
    const command = manager.ignoreScriptsQuery;
    if (!command) return false;
    const answer =
      this.#ignoresScripts.get(setup) ??
      runAndCapture(command, folder, { env, signal: this.session.signal }).then(({ text }) => /^true$/m.test(text));
    this.#ignoresScripts.set(setup, answer);
    return answer;
  }

  /**
   * Runs jobs side by side, and ends the others when one fails. A job with an `owner` waits for those of the packages that
   * it depends on, directly or not. That of a workspace's root waits for all of its members'.
   */
  async runJobs(jobs: Job[], concurrency = Math.max(2, availableParallelism())): Promise<void> {
    const queue = new PQueue({ concurrency });
    const failure = new AbortController();
    const attempt = async ({ work }: Job): Promise<void> => {
      if (!failure.signal.aborted) await work().catch((error: unknown) => failure.abort(error));
    };
    const waiting = new Set(jobs);
    const start = (job: Job): Promise<void> => queue.add(() => attempt(job));
    // The packages are in dependency order, so waiting only for earlier ones breaks any cycle where that order did.
    const finished = new Map<string | undefined, Promise<unknown>>();
    const all: Promise<unknown>[] = [];
    for (const project of this.projects) {
      for (const pkg of packagesOf(project)) {
        const own = jobs.filter((job) => job.owner === pkg && waiting.delete(job));
        const before =
          pkg === project.root ? [...all] : listDependencies(pkg.packageJson).map(({ name }) => finished.get(name));
        const done = Promise.all(before).then(() => Promise.all(own.map(start)));
        finished.set(pkg.packageJson.name, done);
        all.push(done);
      }
    }
    this.#sideBySide = jobs.length > 1 && concurrency > 1 ? failure.signal : undefined;
    await Promise.all([...all, ...[...waiting].map(start)]);
    this.#sideBySide = undefined;
    failure.signal.throwIfAborted();
  }

  async runScripts({ folder, packageJson }: SourcePackage, names: string[]): Promise<void> {
    for (const name of names.filter((script) => packageJson.scripts?.[script])) {
      const { manager, env } = await this.setUpManager(folder);
      await this.run([manager.name, 'run', name], folder, env, `${manager.name} run ${name}`);
    }
  }

  async run(run: string | string[], cwd: string, env: Env, name: string): Promise<void> {
    const { session } = this;
    const { source, timeout, progress } = session;
    const place = relative(source, cwd);
    const signal = AbortSignal.any([session.signal, ...(this.#sideBySide ? [this.#sideBySide] : [])]);
    const capture = (output: Readable): Promise<void> => session.log.capture(prefixLines(output, `${place || '.'}: `));
    const log = this.#sideBySide ? { capture } : session.log;
    const what = `${name}${place && ` in ${place}`}`;
    progress(what);
    const result = await runCommand({ run, cwd, env, log, timeout: this.#deadline - performance.now() }, signal);
    if (result.outcome === 'succeeded') return;
    const ending = describeCommandResult(result.outcome === 'timed-out' ? { ...result, ms: timeout } : result);
    throw failed('recipe-failed', `${what} ${ending}`, 'Its output is in the log.');
  }
}

const MAX_HELD_BYTES = 2 ** 16;

/** Passes on whole lines, so that those of several commands do not mix, each with the name of its own. */
function prefixLines(output: Readable, prefix: string): Readable {
  let held = '';
  let isAtLineStart = true;
  const toPrefixed = (text: string): Buffer => {
    const start = Buffer.from(prefix).toString('latin1');
    const prefixed = (isAtLineStart && text ? start : '') + text.replace(/\n(?!$)/g, () => `\n${start}`);
    if (text) isAtLineStart = text.endsWith('\n');
    return Buffer.from(prefixed, 'latin1');
  };
  const lines = new Transform({
    transform(chunk: Buffer, _encoding, done) {
      const text = held + chunk.toString('latin1');
      const end = text.lastIndexOf('\n') + 1;
      const cut = text.length - end > MAX_HELD_BYTES ? text.length : end;
      held = text.slice(cut);
      done(null, toPrefixed(text.slice(0, cut)));
    },
    flush: (done) => done(null, toPrefixed(held && `${held}\n`)),
  });
  return pipeline(output, lines, () => undefined);
}
