import { listFirst, oneLine } from '../core/text.js';

const COMMITS_SHOWN = 4;

interface Origin {
  line?: string;
  branch?: string;
  commits?: { name: string; commit: string }[];
}

/** The branch and commits of a build, as labelled lines of plain text. The line is named only if it is not the branch. */
export function describeOrigin({ line, branch, commits = [] }: Origin): [label: string, text: string][] {
  const ids = commits.map(({ name, commit }) => `${commits.length > 1 ? `${name} ` : ''}${commit.slice(0, 7)}`);
  const rows: [string, string | undefined][] = [
    ['branch', branch ?? (line && 'not recorded')],
    ['line', line === branch ? undefined : line],
    [ids.length > 1 ? 'commits' : 'commit', listFirst(ids, COMMITS_SHOWN)],
  ];
  return rows.flatMap(([label, text]) => (text ? [[label, oneLine(text)]] : []));
}
