import semver from 'semver';
import type { Invocation } from '../core/invocation.js';
import type { Secrets } from '../core/secrets.js';
import { oneLine, plural } from '../core/text.js';
import { checkBinaries } from './check-binaries.js';
import {
  getExportedSubpaths,
  hasExportedFile,
  hasInstallScript,
  listTargets,
  needsMain,
  type PackageFiles,
  resolveExport,
  resolveMain,
  toExportedPath,
  toFilePath,
} from './entry-points.js';
import { type PackageFinding, refuseProblems } from './errors.js';
import { asObject } from './json-text.js';
import { resolveBins } from './metadata.js';
import { checkFileCount } from './npmjs.js';
import { listBundledNames, listDependencies, stripAlias } from './package-json.js';
import type { Package } from './read.js';
import { readTarEntries } from './tar.js';

interface PackageCheckOptions extends Pick<Invocation, 'env' | 'secrets' | 'signal'> {
  /** The source's private workspace members that the build does not publish, each with its version. */
  privateMembers?: ReadonlyMap<string, string | undefined>;
}

const MISSING_FILE: PackageFinding['refusal'] = {
  code: 'missing-entry-point',
  hint: 'Build the file before packing and cover it with "files", or correct package.json.',
};
const BAD_EXPORTS: PackageFinding['refusal'] = {
  code: 'bad-package',
  hint: 'Node cannot load such a package: correct its package.json.',
};
const MISSING_BUNDLE: PackageFinding['refusal'] = {
  code: 'missing-bundled-dependency',
  hint: "Install it in the package's own node_modules before packing (a workspace hoists it), or do not bundle it.",
};
const PRIVATE_MEMBER: PackageFinding['refusal'] = {
  code: 'private-dependency',
  hint: 'Make it public, bundle it, or move it to devDependencies.',
};
const LEAK: PackageFinding['refusal'] = {
  code: 'secret-in-package',
  hint: "Keep it out of the package. If a value is meant to be public, give its variable a name that is not a secret's.",
};
const PACKED_PIPELINE_FILE: PackageFinding = {
  problem: 'has shiplane.yaml in it. Give package.json a "files" list, or add that name to .npmignore if there is one',
};
/** How Node and bundlers ask for a package. A file under any other condition, such as `source`, serves few users. */
const DEFAULT_CONDITIONS = ['node', 'browser'].flatMap((host) => ['import', 'require'].map((method) => [host, method]));

/**
 * Refuses (exit code 2) packages that cannot work or that give away a credential, and returns the lesser faults. Only
 * new packages are checked, so a build that is already in a store stays usable.
 */
export async function checkNewPackages(packages: readonly Package[], options: PackageCheckOptions): Promise<string[]> {
  const findings: (PackageFinding & { message: string })[] = [];
  for (const pkg of packages) {
    const files = new Set(pkg.entries.filter(({ type }) => type === 'file').map(({ path }) => path));
    const tooMany = checkFileCount(pkg);
    const found: PackageFinding[] = [
      ...(await checkLeaks(pkg, options)),
      ...checkEntryPoints(pkg, files),
      ...checkBinaries(pkg, files),
      ...checkDependencies(pkg, files, options),
      ...(files.has('shiplane.yaml') && !pkg.packageJson.files ? [PACKED_PIPELINE_FILE] : []),
      ...(tooMany ? [{ problem: `${tooMany}, too many for npmjs` }] : []),
    ];
    for (const finding of found)
      findings.push({ ...finding, message: oneLine(options.secrets.mask(`${pkg.name} ${finding.problem}`)) });
  }
  refuseProblems(findings.flatMap(({ refusal, message }) => (refusal ? { ...refusal, message } : [])));
  return [...new Set(findings.map(({ message }) => message))];
}

function checkEntryPoints(pkg: Package, files: PackageFiles): PackageFinding[] {
  const { packageJson } = pkg;
  const mayBeMadeOnInstall = hasInstallScript(packageJson, files);
  const missing = (field: string, path: string, isNeeded: boolean): PackageFinding => {
    const twin = [...files].find((file) => file.toLowerCase() === path.toLowerCase());
    const problem = `lacks ${path}, which its ${field} names${twin ? ` (${twin} differs in letter case)` : ''}`;
    if (isNeeded && mayBeMadeOnInstall && !twin) return { problem: `${problem}; its install script must make it` };
    return { problem, refusal: isNeeded ? MISSING_FILE : undefined };
  };

  const findings: PackageFinding[] = [];
  const subpaths = getExportedSubpaths(packageJson);
  const { main } = packageJson;
  if (typeof main === 'string' && main !== '' && !resolveMain(main, files, { fallBack: false }))
    findings.push(
      missing('"main"', toFilePath(main), !subpaths && !resolveMain(main, files) && needsMain(packageJson, files)),
    );
  for (const [command, path] of Object.entries(resolveBins(pkg)))
    if (!files.has(path)) findings.push(missing(`"bin" ${command}`, path, true));
  for (const field of packageJson.typesVersions ? ['module'] : ['types', 'typings', 'module']) {
    const path = packageJson[field];
    if (typeof path === 'string' && path !== '' && !hasFileLike(toFilePath(path), files))
      findings.push(missing(`"${field}"`, toFilePath(path), false));
  }

  const { '.': root, ...others } = subpaths ?? {};
  const targets = listTargets(root);
  const isThere = (target: string): boolean => hasExportedFile(target, files);
  const used = DEFAULT_CONDITIONS.flatMap((conditions) => resolveExport(root, conditions) ?? []);
  for (const target of targets.filter((target) => !isThere(target)))
    findings.push(missing('exports["."]', toExportedPath(target), used.includes(target) || !targets.some(isThere)));
  for (const target of new Set(used.filter((target) => !target.startsWith('./'))))
    findings.push({ problem: `has "${target}" in exports["."], which must start with "./"`, refusal: BAD_EXPORTS });
  const stray = Object.keys(others).find((key) => !key.startsWith('.'));
  if (stray)
    findings.push({ problem: `has the condition "${stray}" beside subpaths in "exports"`, refusal: BAD_EXPORTS });
  const lost = Object.keys(others).filter((key) => {
    const own = DEFAULT_CONDITIONS.flatMap((conditions) => resolveExport(others[key], conditions) ?? []);
    return !key.endsWith('/') && !own.every((target) => hasExportedFile(target, files));
  });
  const more = lost.length > 1 ? ` and ${plural(lost.length - 1, 'other subpath')}` : '';
  return lost.length > 0 ? [...findings, { problem: `lacks a file for exports["${lost[0]}"]${more}` }] : findings;
}

/** TypeScript and bundlers add extensions of their own to a path, and look into folders. */
function hasFileLike(path: string, files: PackageFiles): boolean {
  const stem = path.replace(/\.[cm]?[jt]s$/, '');
  const isNear = (file: string): boolean =>
    file.startsWith(`${path}.`) || file.startsWith(`${path}/`) || file === `${stem}.d.ts`;
  return path === '.' || files.has(path) || [...files].some(isNear);
}

function checkDependencies(
  { packageJson }: Package,
  files: PackageFiles,
  { privateMembers }: PackageCheckOptions,
): PackageFinding[] {
  const bundled = listBundledNames(packageJson);
  const dependencies = listDependencies(packageJson);
  const absent = bundled.filter((name) => !files.has(`node_modules/${name}/package.json`));
  const isOptional = (name: string): boolean => {
    const fields = dependencies.filter(({ key }) => key === name).map(({ field }) => field);
    return fields.includes('optionalDependencies') || (fields.length > 0 && !fields.includes('dependencies'));
  };
  const needed = dependencies.filter(({ field, key, name, specifier }) => {
    if (field === 'devDependencies' || bundled.includes(key) || !privateMembers?.has(name)) return false;
    if (field === 'peerDependencies' && asObject(asObject(packageJson.peerDependenciesMeta)[key]).optional === true)
      return false;
    // A range that the member is outside of means a release on the registry.
    const range = stripAlias(specifier);
    return ['', '*'].includes(range) || semver.satisfies(privateMembers.get(name) ?? '', range);
  });
  return [
    ...absent.map((name) => ({
      problem: `bundles ${name}, but has no node_modules/${name}`,
      refusal: isOptional(name) ? undefined : MISSING_BUNDLE,
    })),
    ...needed.map(({ name }) => ({ problem: `depends on ${name}, which is private`, refusal: PRIVATE_MEMBER })),
  ];
}

const SETTINGS = /(^|\/)\.(npmrc|yarnrc(\.yml)?)$/i;
const SETTINGS_BYTES = 2 ** 20;
const FIXTURE = /(^|\/)_*(tests?|specs?|fixtures?|examples?|templates?)_*\//i;
const LOGIN =
  /(?:_authToken|_auth|_password|npmAuthToken|npmAuthIdent)["']?[ \t]*[=: ][ \t]*["']?([^\s"'=;#][^\s"']*)|:\/\/[^\s/:]*:([^\s/@]+)@/gi;
const PLACEHOLDER = /\$\{|^[$<{%[]|^(x+|\*+|\.+|true|false|null|(your|my)?[-_]?(npm|auth)?[-_]?token([-_]here)?)$/i;
const ISSUED_TOKEN = /\b(npm_\w{36}|gh[pousr]_\w{36}|github_pat_\w{22}|glpat-[\w-]{20})/;
const COMMON_WORDS =
  /pass(word|wd)?|secret|token|key|test(ing)?|admin|root|user|postgres|mysql|minio|redis|dummy|fake|default|change_?me|local(host)?|dev(elopment)?|production/gi;

/** Looks through every file of a package for the secrets that this process knows, and for registry logins. */
async function checkLeaks(
  { file, entries }: Package,
  { env, secrets, signal }: PackageCheckOptions,
): Promise<PackageFinding[]> {
  const needles = listDistinctiveSecrets(secrets).flatMap((value) =>
    (['utf8', 'utf16le'] as const).map((encoding) => ({ value, bytes: Buffer.from(value, encoding) })),
  );
  if (needles.length === 0 && !entries.some(({ path }) => SETTINGS.test(path))) return [];
  const overlap = Math.max(1, ...needles.map(({ bytes }) => bytes.length));
  const leaks: PackageFinding[] = [];
  for await (const { path, data } of readTarEntries(file, signal)) {
    let found: { value: string } | undefined;
    let window = Buffer.alloc(0);
    let settings = '';
    for await (const piece of data) {
      // A value may lie across two pieces.
      window = Buffer.concat([window.subarray(-overlap), piece]);
      found ??= needles.find(({ bytes }) => window.includes(bytes));
      // Without its NULs, UTF-16 reads as ASCII does.
      if (SETTINGS.test(path) && settings.length < SETTINGS_BYTES)
        settings += piece.toString('latin1').replaceAll('\0', '');
    }
    const isIssued = ISSUED_TOKEN.test(settings);
    if (found) {
      const variable = Object.keys(env).find((name) => env[name]?.trim() === found.value);
      leaks.push({ problem: `has the value of ${variable ?? 'a secret'} in ${path}`, refusal: LEAK });
    } else if (isIssued || hasLogin(settings)) {
      // A login in a test fixture is probably made up.
      const refusal = isIssued || !FIXTURE.test(path) ? LEAK : undefined;
      leaks.push({ problem: `has a registry token in ${path}`, refusal });
    }
  }
  return leaks;
}

function hasLogin(settings: string): boolean {
  const logins = settings.replace(/^[ \t]*[#;].*/gm, '').matchAll(LOGIN);
  return [...logins].some(([, token, password = '']) => !PLACEHOLDER.test(token ?? password));
}

/** The known secrets, in all their encodings, but for those that a file could hold by chance. */
export function listDistinctiveSecrets(secrets: Secrets): string[] {
  const values: string[] = [];
  secrets.watch((value) => values.push(value));
  const isBoilerplate = (line: string): boolean =>
    !/[\w+/]{24}/.test(line) && values.some((value) => value.includes('\n') && value !== line && value.includes(line));
  const harmless = values.filter((value) => isCommonValue(value) || isBoilerplate(value));
  const encoded = harmless.flatMap((value) => [value, Buffer.from(value).toString('base64')]);
  return values.filter((value) => !encoded.includes(value));
}

/** Such as `postgres`, `password123`, `/run/secrets/key`, or the `XXXXX-XXXXX` that actions/setup-node sets. */
function isCommonValue(value: string): boolean {
  const isWord = /^[A-Z]?[a-z]{1,13}$|^[A-Z]{1,13}$|^\d{1,13}$/.test(value);
  const isPlace = /^(\/[a-z._-]+){2,}$|^https?:\/\/[\w.:-]+\/?$/.test(value);
  // A long value is not in a file by chance, whatever words it is made of.
  const rest =
    value.length >= 16 ? value : value.replace(COMMON_WORDS, '').replace(/[^a-z\d]|0?1234?5?6?7?8?9?0?/gi, '');
  return value.length < 8 || isWord || isPlace || new Set(rest).size < 4 || value.includes('EXAMPLE');
}
