import * as z from 'zod';
import { didYouMean } from '../core/text.js';
import { parseDuration } from './duration.js';

/** Where in the pipeline file something is wrong, and what to do about it. */
export interface ConfigProblem {
  path: readonly PropertyKey[];
  message: string;
  hint?: string;
}

// The loader hands over every scalar as the text that the user wrote, so `2.10` stays `2.10` and `${N}` can be a
// number. These schemas turn that text into values, and tell editors which YAML types to accept.

export const text = z.string().min(1, 'must not be empty');

/** Text that YAML may also spell as a number or a boolean. */
export const scalar = z.string().meta({ type: ['string', 'number', 'boolean'] });

/** A shell command. `${…}` in it is left for the shell. */
export const shellCommand = text.meta({ shell: true });

export function wholeNumber(min: number, max: number): z.ZodType<number, string> {
  const inRange = (value: string): boolean => /^\d+$/.test(value) && Number(value) >= min && Number(value) <= max;
  return z
    .string()
    .refine(inRange, `must be a whole number from ${min} to ${max}`)
    .meta({ type: ['integer', 'string'] })
    .transform(Number);
}

export const flag = z
  .string()
  .regex(/^(true|false)$/i, 'must be true or false')
  .meta({ type: ['boolean', 'string'], pattern: undefined })
  .transform((value) => value.toLowerCase() === 'true');

/** Any length of time, in milliseconds. */
export const age = z
  .string()
  .refine((value) => parseDuration(value) !== undefined, 'must be a time with its unit, such as 90s, 20m or 2h')
  .transform((value) => parseDuration(value) ?? 0);

/** A length of time that a timer can wait for: Node fires a longer one at once. */
export const duration = age.refine((ms) => ms < 24 * 86_400_000, 'must be under 24 days');

/** The name of a product, edition, platform, suite, service or feed. It becomes part of file names. */
export const name = z
  .string()
  .regex(
    /^[A-Za-z0-9][\w.-]{0,63}$/,
    'must start with a letter or digit, and hold up to 64 letters, digits, ".", "-" and "_"',
  );

export const variableName = z.string().regex(/^[A-Za-z_]\w*$/, 'must be the name of an environment variable');

/** A folder in the scraped source. */
const sourcePath = text.refine(
  (path) => !/^([/\\]|[a-z]:)/i.test(path) && !path.split(/[/\\]/).includes('..'),
  'must be a path inside the source: relative, and without ".."',
);

/**
 * Variables for a command. Their `${…}` is expanded when the command runs, with `expandVariables`, so that a job needs
 * only the secrets of its own steps.
 */
export const variables = z.record(variableName, scalar.meta({ deferred: true })).prefault({});

/** The keys that every command of the user's takes. */
export const commandKeys = {
  run: shellCommand.describe("The script to run, in bash or the platform's `shell`."),
  cwd: sourcePath.prefault('.').describe('Where it runs, from the root of the scraped source.'),
  env: variables.describe('Variables to add. Credentials reach the command only through these.'),
  timeout: duration.prefault('1h').describe('Its whole process tree is ended after this long.'),
};

/** A map whose keys the user chooses. */
export function namedMap<T extends z.ZodType>(entry: T): z.ZodRecord<typeof name, T> {
  return z.record(name, entry);
}

/** `{ a: {…} }` as `[{ name: 'a', … }]`. */
export function toNamedList<T extends object>(entries: Record<string, T>): (T & { name: string })[] {
  return Object.entries(entries).map(([name, entry]) => ({ ...entry, name }));
}

/** The problem of a name at `path` that is not among `known`, or of each such name in a list. */
export function checkKnownName(
  path: PropertyKey[],
  what: string,
  value: string | string[] | undefined,
  known: string[],
): ConfigProblem[] {
  if (Array.isArray(value)) return value.flatMap((item, index) => checkKnownName([...path, index], what, item, known));
  if (value === undefined || known.includes(value)) return [];
  return [{ path, message: `there is no ${what} "${value}"`, hint: didYouMean(value, known) }];
}
