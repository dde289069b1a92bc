import type { Octokit } from 'octokit';
import type { GitHubConfig } from '../config/sections/github.js';
import { oneLine } from '../text.js';
import { at, refused, statusOf } from './client.js';
import { within } from './markdown.js';

/** What a commit is to show. */
export interface Check {
  name: string;
  state: 'pending' | 'success' | 'failure';
  title: string;
  /** Markdown. A status has no room for it. */
  summary: string;
  url?: string;
  /** Whether the title that the commit shows now is newer news than this. */
  yieldsTo?(title: string): boolean;
}

export interface Commit {
  repository: string;
  commit: string;
}

export type CheckOutcome = 'written' | 'already-there';

const STATUS_LIMIT = 140;
const SUMMARY_LIMIT = 65_535;

/** Makes a commit show `check`, and writes nothing if it does already. */
export async function showCheck(
  octokit: Octokit,
  kind: Exclude<GitHubConfig['checks'], 'none'>,
  target: Commit,
  check: Check,
): Promise<CheckOutcome> {
  const where = `${target.repository}@${target.commit.slice(0, 7)}`;
  const asStatus = (): Promise<CheckOutcome> =>
    writeStatus(octokit, target, check).catch(refused(`a status on ${where}`, '"Commit statuses: write"'));
  if (kind === 'status') return asStatus();
  return writeCheckRun(octokit, target, check).catch((error: unknown) =>
    // Only an app may make check runs, and nothing but the refusal tells its token from a person's.
    kind === 'auto' && statusOf(error) === 403 ? asStatus() : refused(`a check on ${where}`, '"Checks: write"')(error),
  );
}

async function writeCheckRun(octokit: Octokit, { repository, commit }: Commit, check: Check): Promise<CheckOutcome> {
  const { checks } = octokit.rest;
  const { data } = await checks.listForRef({ ...at(repository), ref: commit, check_name: check.name });
  const [shown] = data.check_runs.toSorted((a, b) => Number(b.id) - Number(a.id));
  const output = { title: check.title, summary: within(check.summary, SUMMARY_LIMIT, 'The rest did not fit.') };
  const same = shown?.output.title === output.title && shown.output.summary === output.summary;
  if (same || check.yieldsTo?.(shown?.output.title ?? '')) return 'already-there';

  const progress =
    check.state === 'pending'
      ? ({ status: 'in_progress' } as const)
      : ({ status: 'completed', conclusion: check.state } as const);
  const run = { ...at(repository), name: check.name, details_url: check.url, output, ...progress };
  // A completed run cannot be opened again. A new one of the same name takes its place.
  if (shown && shown.status !== 'completed') await checks.update({ ...run, check_run_id: Number(shown.id) });
  else await checks.create({ ...run, head_sha: commit });
  return 'written';
}

async function writeStatus(octokit: Octokit, { repository, commit }: Commit, check: Check): Promise<CheckOutcome> {
  const { repos } = octokit.rest;
  const description = statusText(check.title);
  const statuses = await octokit.paginate(repos.listCommitStatusesForRef, {
    ...at(repository),
    ref: commit,
    per_page: 100,
  });
  // They come newest first, and a commit takes only 1,000 of one name.
  const shown = statuses.find((status) => status.context.toLowerCase() === check.name.toLowerCase());
  const same = shown?.state === check.state && shown.description === description;
  if (same || check.yieldsTo?.(shown?.description ?? '')) return 'already-there';
  await repos.createCommitStatus({
    ...at(repository),
    sha: commit,
    context: check.name,
    state: check.state,
    description,
    target_url: check.url,
  });
  return 'written';
}

/** GitHub refuses a longer description, and one with a character that takes four bytes. */
function statusText(title: string): string {
  const text = oneLine(title).replace(/[\u{10000}-\u{10ffff}]/gu, '?');
  return text.length > STATUS_LIMIT ? `${text.slice(0, STATUS_LIMIT - 1)}…` : text;
}
