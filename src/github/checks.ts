import type { Octokit } from 'octokit';
import type { GitHubConfig } from '../config/sections/github.js';
import { oneLine, truncate } from '../core/text.js';
import { formatReleaseVersion, listStillLive } from '../views/feed-releases.js';
import { formatFeedsTable, formatStagesTable, joinBlocks, truncateMarkdown } from '../views/markdown.js';
import type { BuildStatus, FeedStatus } from '../views/status-document.js';
import { COMMAND_CHANGED } from '../views/steps.js';
import { getHttpStatus, rethrowAsGitHubError, splitRepository } from './client.js';

/** What a commit is to show. */
export interface CommitCheck {
  name: string;
  state: 'pending' | 'success' | 'failure';
  title: string;
  /** Markdown. A status has no room for it. */
  summary: string;
  url?: string;
  /** Whether the commit shows a later build already. A status has no field but its title to tell which build. */
  isSupersededBy?(title: string): boolean;
}

export interface RepositoryCommit {
  repository: string;
  commit: string;
}

export type WriteOutcome = 'written' | 'already-there';

const CHECK_STATES = { passed: 'success', failed: 'failure', running: 'pending', pending: 'pending' } as const;
const STATUS_LIMIT = 140;
const SUMMARY_LIMIT = 65_535;

/** Makes a commit show `check`, and writes nothing if it does already. */
export async function ensureCommitCheck(
  octokit: Octokit,
  kind: Exclude<GitHubConfig['checks'], 'none'>,
  target: RepositoryCommit,
  check: CommitCheck,
): Promise<WriteOutcome> {
  const where = `${target.repository}@${target.commit.slice(0, 7)}`;
  const asStatus = (): Promise<WriteOutcome> =>
    writeStatus(octokit, target, check).catch(rethrowAsGitHubError(`a status on ${where}`, '"Commit statuses: write"'));
  if (kind === 'status') return asStatus();
  return writeCheckRun(octokit, target, check).catch((error: unknown) =>
    // Only an app may make check runs, and nothing but the refusal tells its token from a person's.
    kind === 'auto' && getHttpStatus(error) === 403
      ? asStatus()
      : rethrowAsGitHubError(`a check on ${where}`, '"Checks: write"')(error),
  );
}

async function writeCheckRun(
  octokit: Octokit,
  { repository, commit }: RepositoryCommit,
  check: CommitCheck,
): Promise<WriteOutcome> {
  const { checks } = octokit.rest;
  const { data } = await checks.listForRef({ ...splitRepository(repository), ref: commit, check_name: check.name });
  const [shown] = data.check_runs.toSorted((a, b) => Number(b.id) - Number(a.id));
  const summary = truncateMarkdown(check.summary, SUMMARY_LIMIT, 'The rest did not fit.');
  const output = { title: check.title, summary };
  const same = shown?.output.title === output.title && shown.output.summary === output.summary;
  if (same || check.isSupersededBy?.(shown?.output.title ?? '')) return 'already-there';

  const progress =
    check.state === 'pending'
      ? ({ status: 'in_progress' } as const)
      : ({ status: 'completed', conclusion: check.state } as const);
  const run = { ...splitRepository(repository), name: check.name, details_url: check.url, output, ...progress };
  // A completed run cannot be opened again. A new one of the same name takes its place.
  if (shown && shown.status !== 'completed') await checks.update({ ...run, check_run_id: Number(shown.id) });
  else await checks.create({ ...run, head_sha: commit });
  return 'written';
}

async function writeStatus(
  octokit: Octokit,
  { repository, commit }: RepositoryCommit,
  check: CommitCheck,
): Promise<WriteOutcome> {
  const { repos } = octokit.rest;
  const description = toStatusDescription(check.title);
  const repo = splitRepository(repository);
  const statuses = await octokit.paginate(repos.listCommitStatusesForRef, { ...repo, ref: commit, per_page: 100 });
  // They come newest first, and a commit takes only 1,000 of one name.
  const shown = statuses.find((status) => status.context.toLowerCase() === check.name.toLowerCase());
  const same = shown?.state === check.state && shown.description === description;
  if (same || check.isSupersededBy?.(shown?.description ?? '')) return 'already-there';
  const { name: context, state, url } = check;
  await repos.createCommitStatus({ ...repo, sha: commit, context, state, description, target_url: url });
  return 'written';
}

/** GitHub refuses a longer description, and one with a character that takes four bytes. */
function toStatusDescription(title: string): string {
  return truncate(oneLine(title).replace(/[\u{10000}-\u{10ffff}]/gu, '?'), STATUS_LIMIT);
}

/** What a commit shows of its build. The repository may be public, so it names no edition, test or error. */
export function toCommitCheck(status: BuildStatus, url: string | undefined): CommitCheck {
  const changed = status.steps.some((step) => step.commandChanged) ? `⚠️ A step ${COMMAND_CHANGED}.` : undefined;
  return {
    name: `shiplane/${status.product}`,
    state: CHECK_STATES[status.rejected ? 'failed' : status.summary.result],
    title: `Build ${status.number}: ${formatCheckTitle(status)}`,
    summary: joinBlocks(formatStagesTable(status.stages), formatFeedsTable(status.feeds), changed),
    url,
    // A forced build has the commits of the one before it.
    isSupersededBy: (shown) => Number(/^Build (\d+):/.exec(shown)?.[1]) > status.number,
  };
}

function formatCheckTitle(status: BuildStatus): string {
  const { summary, feeds, refusals, rejected } = status;
  const { result, stage } = summary;
  const live = listStillLive(status).map(({ feed }) => feed);
  if (rejected) return live.length > 0 ? `rejected, and still live on ${live.join(' and ')}` : 'rejected';
  if (result === 'failed')
    return Object.hasOwn(refusals, stage ?? '') ? `the publish to ${stage} failed` : `${stage} failed`;
  const [feed, release] = Object.entries(feeds).at(-1) ?? [];
  return (
    [release && `${formatReach(release)} ${feed}`, stage && `${stage} is next`].filter(Boolean).join('; ') || 'passed'
  );
}

function formatReach(release: FeedStatus): string {
  const { rolledBack, packages } = release;
  if (!rolledBack) return `${formatReleaseVersion(release)} is on`;
  const extent = rolledBack.packages.length < packages.length ? 'partly ' : '';
  return `${formatReleaseVersion(release)} was ${extent}rolled back from`;
}
