// Which line a pipeline is on, and which branch it builds.

import { dirname, resolve } from 'node:path';
import { badInput } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import { oneLine } from '../core/text.js';
import { isFullCommitId } from '../manifest/project.js';
import { isBranchName, matchesBranch } from './branches.js';
import { readCiJob } from './ci.js';
import { readGitHead } from './git-head.js';
import type { ParsedConfig } from './schema.js';
import type { SourceConfig } from './sections/source.js';

export interface LineConfig {
  source: SourceConfig;
  line: string;
  /** The git branch that is built, if that is known. */
  branch?: string;
  /** Set if a branch was chosen. The source is then read at this ref, whatever is checked out. */
  ref?: string;
  /** The line on which this one's builds were made while it had no branch in its name: `HEAD` or `default.xml`. */
  formerLine?: string;
  /** The numbers of the builds there that count as this line's. Only the store can tell, so `openLine` sets them. */
  inherited?: number[];
}

export function resolveLine({ line, source: written }: ParsedConfig, folder: string, env: Env): LineConfig {
  // Otherwise the default branch would be built twice: as HEAD, and by `watch` under its name.
  const first = written.repo && written.branches?.find(isBranchName);
  const source = first && written.branch === undefined ? { ...written, branch: first } : written;
  const { branch, name } = findBranch(source, folder, env);
  if (line !== undefined) return { source, line, branch };
  const wasUnnamed = branch !== undefined && (source.branch === undefined || source.branches !== undefined);
  const formerLine = wasUnnamed ? formatLine(source) : undefined;
  return { source, line: formatLine(source, source.branch ?? branch ?? name), branch, formerLine };
}

/** The same pipeline on another branch, which need not be checked out. */
export function selectBranch<T extends LineConfig>(config: T, branch: string): T {
  const { source } = config;
  const quoted = `"${oneLine(branch)}"`;
  if (!isBranchName(branch))
    throw badInput('unknown-line', `${quoted} is not the name of a branch`, 'Name one, such as release/2.0.');
  if (source.branches && !matchesBranch(source.branches, branch)) {
    const hint = `source.branches has ${source.branches.join(', ')}. Name one of those, or add it there.`;
    throw badInput('unknown-line', `The branch ${quoted} is not a line of this pipeline`, hint);
  }
  const [line, formerLine] = [formatLine(source, branch), formatLine(source)];
  return { ...config, line, branch, ref: `refs/heads/${branch}`, formerLine, inherited: undefined };
}

export function formatLine({ manifest }: SourceConfig, branch?: string): string {
  return [branch, manifest].filter(Boolean).join(':') || 'HEAD';
}

/** `name` stands in the line for a job that builds no branch. */
function findBranch(source: SourceConfig, folder: string, env: Env): { branch?: string; name?: string } {
  const { repo, manifest, branch: revision } = source;
  if (repo || (revision !== undefined && !manifest)) {
    // A plain name may yet be a tag. A scrape finds that out, and then records no branch.
    const name = revision?.replace(/^(refs\/)?heads\//, '') ?? '';
    return isBranchName(name) && !isFullCommitId(name) && !name.startsWith('tags/') ? { branch: name } : {};
  }
  const head = readGitHead(manifest ? dirname(resolve(folder, manifest)) : folder);
  if (manifest && !head) return {};
  const job = readCiJob(env, head?.commit);
  // A fork's branch may be called `main`, and a job may check it out under that name.
  if (job?.isPullRequest) return { name: /^\d+\/merge$/.exec(env.GITHUB_REF_NAME ?? '')?.[0] ?? 'pull-requests' };
  if (head?.branch) return { branch: head.branch };
  // The variables say nothing of a commit that the job has checked out by itself.
  if (head?.commit && job?.commit && isFullCommitId(job.commit) && job.commit !== head.commit) return {};
  return job?.branch ? { branch: job.branch } : { name: manifest ? undefined : env.GITHUB_REF_NAME };
}
