// The workflow runs of a pipeline and their artifacts, through GitHub's API.
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Octokit } from 'octokit';
import { withGitHubDefaults } from '../../config/sections/github.js';
import { badInput, messageOf, unfinished } from '../../core/errors.js';
import type { Invocation } from '../../core/invocation.js';
import { createFetch, createOctokit, ignoreNotFound, rethrowAsGitHubError, splitRepository } from '../client.js';
import { getWorkflowPath, isPipelineBranch, type WorkflowInput } from '../workflows/input.js';

export interface StoreArtifact {
  id: number;
  name: string;
  /** The number of the build that its job worked on. */
  build: number;
  /** The id of that job's run. */
  run: number;
  expired: boolean;
}

type Actions = Octokit['rest']['actions'];
type ListedArtifact = Awaited<ReturnType<Actions['listArtifactsForRepo']>>['data']['artifacts'][number];
export type Run = Awaited<ReturnType<Actions['getWorkflowRun']>>['data'];
type Job = Awaited<ReturnType<Actions['listJobsForWorkflowRun']>>['data']['jobs'][number];

const PAGE_SIZE = 100;
const POLL_MS = 10_000;
const DOWNLOAD_TIMEOUT_MS = 15 * 60_000;
/** A pull request can change a workflow, and upload whatever it likes. */
const TRUSTED_EVENTS = ['push', 'schedule', 'workflow_dispatch'];

/** A name is taken for good within its run, even by an upload that failed, so `unique` must differ each time. */
export function formatArtifactName({ name }: WorkflowInput, build: number, unique: string): string {
  return `shiplane-${name}-${build}.${unique}.tar.gz`;
}

export function parseArtifactBuild({ name }: WorkflowInput, artifact: string): number | undefined {
  const prefix = `shiplane-${name}-`;
  const number = artifact.startsWith(prefix) && /^(\d+)\.[\w-]+\.tar\.gz$/.exec(artifact.slice(prefix.length))?.[1];
  return number ? Number(number) : undefined;
}

export class WorkflowRuns {
  readonly #pages: Promise<ListedArtifact[]>[] = [];
  readonly #runs = new Map<number, Promise<Run | undefined>>();
  readonly #repo: { owner: string; repo: string };

  private constructor(
    private readonly invocation: Invocation,
    private readonly input: WorkflowInput,
    private readonly octokit: Octokit,
    private readonly repository: string,
  ) {
    this.#repo = splitRepository(repository);
  }

  static async open(invocation: Invocation, input: WorkflowInput, repository: string): Promise<WorkflowRuns> {
    const octokit = await createOctokit(invocation, withGitHubDefaults(input.config.github), 'GITHUB_TOKEN');
    return new WorkflowRuns(invocation, input, octokit, repository);
  }

  /** When the repository's newest artifact was made, by GitHub's clock. */
  async fetchNewestTime(): Promise<string> {
    return (await this.#fetchPage(0))[0]?.created_at ?? new Date(0).toISOString();
  }

  /** The pipeline's artifacts from the newest back, for as long as `goOn` accepts their time. */
  async *listArtifacts(goOn: (createdAt: string) => boolean): AsyncGenerator<StoreArtifact> {
    for (let page = 0, more = true; more; page++) {
      const listed = await this.#fetchPage(page);
      let isWanted = true;
      for (const { id, name, expired, created_at, workflow_run } of listed) {
        // GitHub's ids follow the time only roughly, so a newer artifact may come after one that is too old.
        isWanted = !created_at || goOn(created_at);
        if (!isWanted) continue;
        const build = parseArtifactBuild(this.input, name);
        if (build !== undefined && workflow_run?.id) yield { id, name, build, expired, run: workflow_run.id };
      }
      more = isWanted && listed.length === PAGE_SIZE;
    }
  }

  /** Whether a run is one of the pipeline's own workflows, as it stood on a branch that releases come from. */
  async isTrusted(id: number): Promise<boolean> {
    const run = await this.#fetchRun(id);
    if (!run || !TRUSTED_EVENTS.includes(run.event) || run.head_repository?.id !== run.repository.id) return false;
    const branch = run.head_branch ?? '';
    const isReleaseBranch = branch === this.invocation.env.GITHUB_REF_NAME || isPipelineBranch(this.input, branch);
    const paths = ['pipeline', 'promote'].map((kind) => getWorkflowPath(this.input, kind));
    return isReleaseBranch && paths.includes(run.path.replace(/@.*/, ''));
  }

  async fetchOwnRun(): Promise<Run> {
    const id = Number(this.invocation.env.GITHUB_RUN_ID);
    const run = id > 0 && (await this.#fetchRun(id));
    if (run) return run;
    throw badInput('bad-usage', `--for works only in a workflow run of ${this.repository}`, 'Leave it out.');
  }

  #fetchRun(id: number): Promise<Run | undefined> {
    const run =
      this.#runs.get(id) ??
      this.octokit.rest.actions
        .getWorkflowRun({ ...this.#repo, run_id: id })
        .then(({ data }) => data, ignoreNotFound)
        .catch(this.#rethrow(`run ${id}`));
    this.#runs.set(id, run);
    return run;
  }

  /** The jobs of a run, in all its attempts. */
  async listJobs(id: number): Promise<Job[]> {
    const query = { ...this.#repo, run_id: id, filter: 'all', per_page: PAGE_SIZE } as const;
    return this.octokit
      .paginate(this.octokit.rest.actions.listJobsForWorkflowRun, query)
      .catch(this.#rethrow(`the jobs of run ${id}`));
  }

  /** Streams an artifact from the address that GitHub gives, which needs no token and gets none. */
  async download({ id, name }: StoreArtifact, file: string): Promise<void> {
    const { env, signal } = this.invocation;
    const { headers } = await this.octokit.rest.actions
      .downloadArtifact({ ...this.#repo, artifact_id: id, archive_format: 'zip', request: { redirect: 'manual' } })
      .catch(this.#rethrow(`the artifact ${name}`));
    const url = headers.location ?? '';
    const timeout = AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS);
    try {
      const response = await (await createFetch(url, env))(url, { signal: AbortSignal.any([signal, timeout]) });
      if (!response.ok || !response.body) throw new Error(`HTTP ${response.status}`);
      await pipeline(response.body, createWriteStream(file));
    } catch (error) {
      signal.throwIfAborted();
      const cause = timeout.aborted ? 'it took too long' : messageOf(error).replaceAll(url, 'its address');
      throw unfinished('github-unavailable', `The artifact ${name} was not downloaded: ${cause}`, 'Run the job again.');
    }
  }

  /**
   * Waits for the jobs of this workflow that started before this one. It stands in for a lease, which needs a shared
   * store, and for `concurrency`, which would drop runs that wait.
   */
  async waitForEarlierJobs(own: Run): Promise<void> {
    const { emit, signal } = this.invocation;
    const { wait } = this.input.config.leases;
    const deadline = performance.now() + wait;
    for (let reported = false; ; reported = true) {
      const query = {
        ...this.#repo,
        workflow_id: own.workflow_id,
        status: 'in_progress',
        per_page: PAGE_SIZE,
      } as const;
      const { data } = await this.octokit.rest.actions.listWorkflowRuns(query).catch(this.#rethrow('the runs'));
      const others = data.workflow_runs.filter(({ id }) => id !== own.id);
      if (others.length === 0) return;
      const [first] = (await Promise.all([own, ...others].map(({ id }) => this.listJobs(id))))
        .flat()
        .filter(({ status }) => status === 'in_progress')
        .sort((a, b) => a.started_at.localeCompare(b.started_at) || a.id - b.id);
      if (!first || first.run_id === own.id) return;
      const message = `Another promotion is running: ${first.html_url}`;
      if (performance.now() >= deadline)
        throw unfinished('lease-held', message, 'Run this job again when it has ended.');
      if (!reported) emit({ type: 'waiting', message });
      await sleep(Math.min(POLL_MS, wait / 10), undefined, { signal });
    }
  }

  #fetchPage(page: number): Promise<ListedArtifact[]> {
    this.#pages[page] ??= this.octokit.rest.actions
      .listArtifactsForRepo({ ...this.#repo, per_page: PAGE_SIZE, page: page + 1 })
      .then(({ data }) => data.artifacts, this.#rethrow('the artifacts'));
    return this.#pages[page];
  }

  #rethrow(what: string): (error: unknown) => never {
    return rethrowAsGitHubError(`${what} of ${this.repository}`, '"Actions: read"');
  }
}
