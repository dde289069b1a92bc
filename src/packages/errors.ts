import type { ErrorCode } from '../core/error-codes.js';
import { badInput, errnoOf } from '../core/errors.js';
import { oneLine } from '../core/text.js';

const MiB = 2 ** 20;

/** The most that one package may hold. Sizes are in bytes. */
export const PACKAGE_LIMITS = {
  packed: 512 * MiB,
  unpacked: 4096 * MiB,
  entries: 200_000,
  path: 4096,
  /** Of package.json and of npm-shrinkwrap.json, which are held in memory. */
  json: 32 * MiB,
  jsonDepth: 100,
} as const;

/** A problem with a package, raised by code that does not know its name. `rethrowWithOrigin` adds that. */
class PackageError extends Error {
  constructor(
    readonly code: 'bad-package' | 'package-too-large',
    message: string,
    readonly hint: string,
  ) {
    super(message);
  }
}

export function badPackageError(message: string, hint = 'Pack it again with `npm pack`.'): PackageError {
  return new PackageError('bad-package', message, hint);
}

export function packageLimitError(message: string): PackageError {
  const hint = 'Leave out what its users do not need, with "files" in package.json, or split the package.';
  return new PackageError('package-too-large', message, hint);
}

/** For `.catch()`: turns a problem with a package into an error for the user, naming the package as `origin`. */
export function rethrowWithOrigin(origin: string): (error: unknown) => never {
  return (error) => {
    const cause = errnoOf(error)?.startsWith('Z_') ? badPackageError('its gzip data is damaged or cut short') : error;
    if (!(cause instanceof PackageError)) throw error;
    throw badInput(cause.code, oneLine(`${origin}: ${cause.message}`), cause.hint);
  };
}

/** A reason to refuse a package. */
export interface PackageProblem {
  code: ErrorCode;
  message: string;
  hint: string;
}

/** Throws one error (exit code 2) for all of the problems, if there are any. */
export function refuseProblems(problems: readonly PackageProblem[]): void {
  if (!problems[0]) return;
  const messages = [...new Set(problems.map(({ message }) => oneLine(message)))];
  const lines = messages.slice(0, 20);
  if (messages.length > lines.length) lines.push(`and ${messages.length - lines.length} more`);
  if (messages.length > 1) lines.unshift(`The packages have ${messages.length} faults`);
  throw badInput(problems[0].code, lines.join('\n  '), [...new Set(problems.map(({ hint }) => hint))].join(' '));
}
