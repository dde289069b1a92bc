import { describeProject } from '../manifest/project.js';
import type { Paint } from '../report/paint.js';
import { plural } from '../text.js';
import type { Changes, Commit, ProjectChange } from './changes.js';

function shortId(commit: string | undefined): string {
  return commit?.slice(0, 10) ?? 'no commit';
}

/** What happened to a project, in a few words. */
function summarize({ status, from, to, commits, dropped }: ProjectChange): string {
  const range = `from ${shortId(from)} to ${shortId(to)}`;
  switch (status) {
    case 'added':
      return `added at ${shortId(to)}`;
    case 'removed':
      return `removed; it was at ${shortId(from)}`;
    case 'advanced':
      return `${plural(commits.length, 'commit')}, ${range}`;
    case 'rewound':
      return `rewound ${range}${dropped.length > 0 ? `, dropping ${plural(dropped.length, 'commit')}` : ''}`;
    case 'moved':
      return `moved ${range}`;
  }
}

/** Keeps other people's text from being read as Markdown or HTML, and leaves ordinary subjects as they are. */
function plain(text: string): string {
  return text.replace(/[\\`*<[~]|&(?=#?\w+;)|(?<![\p{L}\d])_|_(?![\p{L}\d])/gu, '\\$&');
}

function commitLines(commits: Commit[]): string {
  return commits
    .map(({ commit, subject, author }) => `- \`${shortId(commit)}\` ${plain(subject)} (${plain(author)})`)
    .join('\n');
}

export function formatChangelog(product: string, { from, to, projects }: Changes): string {
  const introduction = from
    ? `${projects.length > 0 ? 'Changes' : 'No project changed'} since ${from}.`
    : 'The first build of its line.';
  const sections = projects.flatMap((change) => [
    `## ${plain(describeProject(change))}`,
    `${summarize(change).replace(/^./, (first) => first.toUpperCase())}.${change.note ? ` Note: ${plain(change.note)}.` : ''}`,
    commitLines(change.commits),
    change.dropped.length > 0 ? `Dropped:\n\n${commitLines(change.dropped)}` : '',
  ]);
  return `${[`# ${product} ${to}`, introduction, ...sections].filter(Boolean).join('\n\n')}\n`;
}

/** The same for a terminal. */
export function formatChanges({ from, to, projects }: Changes, paint: Paint): string {
  if (projects.length === 0) return `${from} and ${to} have the same commits`;
  const line = (mark: string, { commit, subject, author }: Commit): string =>
    `  ${mark} ${paint.dim(shortId(commit))} ${subject} ${paint.dim(`(${author})`)}`;
  const blocks = projects.map((change) => [
    `${paint.bold(describeProject(change))}: ${summarize(change)}`,
    ...change.commits.map((commit) => line(paint.green('+'), commit)),
    ...change.dropped.map((commit) => line(paint.red('-'), commit)),
    ...(change.note ? [`  ${paint.yellow(change.note)}`] : []),
  ]);
  return [`From ${from} to ${to}`, ...blocks.map((lines) => lines.join('\n'))].join('\n\n');
}
