import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import semver from 'semver';
import { CHECK_NAMES, type CheckSettings } from '../config/sections/checks.js';
import { amendError, badInput, EXIT, failed, ignoreMissing, toShiplaneError, unfinished } from '../core/errors.js';
import { withWorkFolder } from '../core/folders.js';
import { createInvocation, type Invocation, type InvocationOptions } from '../core/invocation.js';
import { oneLine, plural } from '../core/text.js';
import { createDependencyFinder, pickVersion } from '../feeds/find-version.js';
import { NpmRegistries } from '../feeds/npm-registries.js';
import {
  type Finding,
  gradeFindings,
  isUnfinished,
  OVER_LIMIT,
  type UngradedFinding,
} from '../packages/checks/finding.js';
import { type Package, readPackage } from '../packages/read.js';
import { checkPackages } from '../release/checks/check-packages.js';

export interface CompareOptions extends InvocationOptions {
  /** Where `NAME@VERSION` and dependencies are looked up. Default: where npm would. */
  registry?: string;
  /** The folder from which paths count, and whose .npmrc applies. Default: the current one. */
  cwd?: string;
}

export interface Comparison {
  name: string;
  /** The version of the old package, and that of the new one. */
  since: string;
  version: string;
  /** Most serious first. Those of `breaking` and `installScripts` are errors, and the others warnings. */
  findings: Finding[];
  /** What `breaking` found, if the new version is high enough for it. */
  allowed: Finding[];
  /** The least bump of the old version that the findings call for, and the version that it gives. */
  leastBump: 'major' | 'minor' | 'patch';
  leastVersion?: string;
}

const SETTINGS: CheckSettings = { breaking: 'error', installScripts: 'error', lint: 'warn', size: 'warn' };
const SPECIFIER = /^((?:@[^/@\s]+\/)?[^/@\\\s.][^/@\\\s]*)@([^/\\:]+)$/;

/** Applies every check to two releases of a package, each a tarball or `NAME@VERSION`. It needs no pipeline file. */
export function compare(earlier: string, later: string, options: CompareOptions = {}): Promise<Comparison> {
  return runCompare(createInvocation(options), earlier, later, options);
}

export async function runCompare(
  invocation: Invocation,
  earlier: string,
  later: string,
  { registry, cwd = process.cwd() }: CompareOptions,
): Promise<Comparison> {
  const registries = await NpmRegistries.open(invocation, cwd, registry);
  return withWorkFolder(async (folder) => {
    const read = (argument: string, file: string): Promise<Package> =>
      readArgument(argument, { cwd, registries, file: join(folder, file), signal: invocation.signal });
    const [before, after] = [await read(earlier, 'old.tgz'), await read(later, 'new.tgz')];
    if (before.name !== after.name) {
      const message = oneLine(`${earlier} is ${before.name}, and ${later} is ${after.name}`);
      throw badInput('bad-usage', message, 'Give two releases of one package, the older first.');
    }
    if (semver.valid(before.version) && semver.valid(after.version) && semver.lt(after.version, before.version))
      invocation.emit({
        type: 'warning',
        message: `${after.version} is below ${before.version}. Give the older first.`,
      });
    const input = {
      pkg: after,
      earlier: before,
      siblings: new Map(),
      findDependency: createDependencyFinder(registries),
    };
    const [found = []] = await checkPackages([input], { ...invocation, checks: CHECK_NAMES });
    return requireNoErrors(toComparison(before.version, after, found));
  });
}

function toComparison(since: string, { name, version }: Package, found: UngradedFinding[]): Comparison {
  const breaks = gradeFindings(found, SETTINGS, { since, version: since }).filter(({ check }) => check === 'breaking');
  // A prerelease promises nothing of the release that it leads to.
  const isTrial =
    since !== version && semver.prerelease(since) && semver.coerce(since)?.raw === semver.coerce(version)?.raw;
  const findings = gradeFindings(found, isTrial ? { ...SETTINGS, breaking: 'off' } : SETTINGS, { since, version });
  const isBroken = !isTrial && breaks.some(({ level, rule }) => level === 'error' && rule !== OVER_LIMIT);
  const leastBump = isBroken ? getBreakingBump(since) : 'patch';
  const allowed = findings.some(({ check }) => check === 'breaking') ? [] : breaks;
  const leastVersion = semver.inc((!isTrial && semver.coerce(since)) || since, leastBump) ?? undefined;
  return { name, since, version, findings, allowed, leastBump, leastVersion };
}

interface ArgumentOptions {
  cwd: string;
  registries: NpmRegistries;
  /** Where a download goes. */
  file: string;
  signal: AbortSignal;
}

async function readArgument(argument: string, { cwd, registries, file, signal }: ArgumentOptions): Promise<Package> {
  const path = resolve(cwd, argument);
  const stats = await stat(path).catch(ignoreMissing);
  const isSpecifier = !stats && SPECIFIER.test(argument) && !/\.(tgz|gz|tar)$/i.test(argument);
  if (isSpecifier) await download(registries, argument, file);
  // A pipe will not do, since the tarball is read twice.
  else if (!stats?.isFile()) {
    const message = oneLine(`${argument}: ${stats ? 'it is not a file' : 'there is no such file'}`);
    throw badInput(
      'bad-package',
      message,
      'Give the .tgz file that `npm pack` makes, or NAME@VERSION, such as glob@latest.',
    );
  }
  return readPackage(isSpecifier ? file : path, { origin: argument, isLenient: true, signal });
}

/** The least bump that leaves a version's caret range: `^0.2.3` ends at 0.3.0, and `^0.0.3` at 0.0.4. */
function getBreakingBump(version: string): Comparison['leastBump'] {
  const { major = 1, minor = 0 } = semver.parse(version) ?? {};
  return major > 0 ? 'major' : minor > 0 ? 'minor' : 'patch';
}

async function download(registries: NpmRegistries, specifier: string, file: string): Promise<void> {
  const [, name = '', range = ''] = SPECIFIER.exec(specifier) ?? [];
  const registry = registries.forPackage(name);
  try {
    const packument = await registry.fetchInstallPackument(name);
    const listed = packument.versions.get(pickVersion(packument, range) ?? '');
    if (listed && (await registry.download(listed, file))) return;
    const lacking = packument.versions.size === 0 ? `the package ${name}` : specifier;
    const hint = 'Check the name and version, or name another registry with --registry.';
    throw badInput('not-on-feed', oneLine(`The registry at ${registry.url} does not have ${lacking}`), hint);
  } catch (thrown) {
    // Exit 1 is kept for findings, so that a script cannot take a refused login for a break.
    const error = toShiplaneError(thrown);
    throw error.exitCode === EXIT.failed ? amendError(error, { exitCode: EXIT.badInput }) : error;
  }
}

function requireNoErrors(comparison: Comparison): Comparison {
  const { name, since, version, findings, allowed } = comparison;
  const errors = findings.filter(({ level }) => level === 'error');
  if (errors.length > 0) {
    const message = oneLine(`${name} ${version} has ${plural(errors.length, 'error')} against ${since}`);
    const hint = "docs/check-rules.md in Shiplane's manual says how to mend each.";
    throw failed('breaks-users', message, hint).withResult(comparison);
  }
  const stopped = [...findings, ...allowed].find(isUnfinished);
  if (!stopped) return comparison;
  const hint = 'Mend that, and run the same command again.';
  throw unfinished('checks-unfinished', `${name} ${stopped.message}`, hint).withResult(comparison);
}
