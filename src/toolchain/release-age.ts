import { amendError, hasCode, ShiplaneError } from '../core/errors.js';
import { runAndCapture } from '../process/command.js';
import type { NpmContext } from './npm.js';

/** npm's `min-release-age` or `before`, with which it takes no version that was published lately. */
interface AgeLimit {
  setting: string;
  /** The names and globs in `min-release-age-exclude`. */
  exempt: string[];
}

/** Asks npm, since the setting may be in any .npmrc or in the environment. */
export async function readAgeLimit(folder: string, npm: NpmContext): Promise<AgeLimit | undefined> {
  const keys = ['min-release-age', 'before', 'min-release-age-exclude'];
  const query = ['npm', 'config', 'get', ...keys, '--workspaces=false', '--loglevel=error'];
  const { text } = await runAndCapture(query, folder, npm);
  const lines = text.split(/\r?\n/).filter((line) => !/=(null|undefined|0)?$/.test(line));
  const setting = lines.find((line) => /^(min-release-age|before)=/.test(line));
  const exempt = lines.flatMap((line) => /^min-release-age-exclude=(.*)/.exec(line)?.[1]?.split(',') ?? []);
  return setting === undefined ? undefined : { setting, exempt };
}

/** The flag replaces the user's own list, so it repeats that. */
export function exemptFromAgeLimit(names: string[], { exempt }: AgeLimit): string[] {
  return names.length > 0 ? [`--min-release-age-exclude=${[...new Set([...exempt, ...names])].join(',')}`] : [];
}

export function withAgeHint(error: unknown, { setting }: AgeLimit): unknown {
  if (!(error instanceof ShiplaneError) || !hasCode(error, 'install-failed')) return error;
  const hint = `npm has ${setting}. If a dependency is too new for that, wait, or list it in min-release-age-exclude.`;
  return amendError(error, { hint: `${error.hint} ${hint}` });
}
