import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { badInput, ignoreMissing, messageOf } from '../../core/errors.js';
import { decodeText, oneLine } from '../../core/text.js';
import { normalizeVersion } from '../../manifest/version.js';
import type { VersionsDraft } from './release-tool.js';

/** What `init` found, as the keys of a pipeline file. */
export interface ConfigDraft {
  kind: 'package' | 'workspace' | 'manifest';
  /** For the user: `a pnpm workspace of 3 packages`. */
  found: string;
  product: string;
  /** The file that gives each build its version, or the one version that the packages have. */
  declared?: { from: string } | { version: string };
  /** Set where the project has a release tool, or its packages differ in version. */
  versions?: VersionsDraft;
  tool?: string;
  /** The highest version among the git tags, for a source that states none. */
  lastTagged?: string;
  manifest?: string;
  /** The manifest's groups, from which editions could be made. */
  groups?: string[];
  /** Where the package lies in the repository, if not at its top. */
  cwd?: string;
  /** The edition's `build` and `packages`, where the default would not do. */
  build?: string[];
  packages?: string[];
  targets?: TargetsProposal;
  /** The runtime of the tests, if this machine's Node is too old for the project. */
  runtime?: string;
  /** The commands that test the source. */
  tests: string[];
  leftOut?: LeftOut[];
  warnings: string[];
  /** What must be run before there is anything to build. */
  commands: string[];
}

/** A command of the project's scripts that the file shows only in a comment. */
export interface LeftOut {
  command: string;
  /** Whole sentences. */
  reason: string;
}

/** The edition's `targets`, and the platforms that they need. */
export interface TargetsProposal {
  tool: 'napi-rs' | 'prebuildify';
  platforms: { name: string; os: string; env?: Record<string, string> }[];
  /** Those whose machine can load what it builds. */
  tested: string[];
  run: string[];
  /** The command that puts the targets' files into the packages, where the default build does not. */
  collect?: string;
  leftOut?: LeftOut[];
  warnings: string[];
}

/** The text of the pipeline file. What is in force is short, and comments show where to go on. */
export function renderDraft(
  draft: ConfigDraft,
  version: string | undefined,
  schema: string,
  registry?: string,
): string {
  const sections = [
    [`# yaml-language-server: $schema=${schema}`, '# How Shiplane builds, tests and releases this product.'],
    [`product: ${toYamlScalar(draft.product)}`],
    versionLines(draft, version),
    sourceLines(draft),
    editionLines(draft),
    platformLines(draft),
    testLines(draft),
    leftOutLines(draft),
    CHECK_LINES,
    registry ? publicFeedLines(registry) : FEED_LINES,
  ];
  return sections
    .filter((lines) => lines.length > 0)
    .map((lines) => `${lines.join('\n')}\n`)
    .join('\n');
}

function toYamlScalar(text: string): string {
  return stringify(text, { lineWidth: 0, blockQuote: false }).trimEnd();
}

const BUMP_COMMENTS = {
  commits: '# A released version is raised by the commits since: feat gives a minor, fix a patch.',
  changesets: '# A released version is raised by the changesets that no release has used.',
};

function versionLines({ kind, declared, versions }: ConfigDraft, version: string | undefined): string[] {
  if (versions) {
    const { tag, embedded, types = {}, ...keys } = versions;
    const typeLines = Object.entries(types).map(([type, bump]) => `    ${toYamlScalar(type)}: ${bump}`);
    return [
      ...(version ? [`version: ${version}`] : []),
      BUMP_COMMENTS[versions.bump],
      '# A version that you raise in package.json yourself is taken as it is.',
      'versions:',
      ...Object.entries(keys).map(([key, value]) => `  ${key}: ${value}`),
      ...(typeLines.length > 0 ? ['  types:', ...typeLines] : []),
      tag ? `  tag: ${JSON.stringify(tag)}` : '#   tag: "{name}@{version}"',
      ...(embedded ? [`  embedded: ${JSON.stringify(embedded)}`] : []),
    ];
  }
  const ranges =
    kind === 'workspace'
      ? ['# A release keeps the form of each range on a sibling.', 'versions:', '  ranges: keep']
      : [];
  if (version === undefined && declared && 'from' in declared)
    return [`# The version comes from ${declared.from}. To set it here:`, '# version: 1.0.0', ...ranges];
  return [
    '# Every package gets this version. Raise it here after each public release.',
    `version: ${version}`,
    ...ranges,
  ];
}

function sourceLines({ manifest }: ConfigDraft): string[] {
  const origin = manifest ? 'the projects of this manifest' : 'the last commit of this repository';
  return [
    `# The source is ${origin}. Scripts can ask git about it.`,
    'source:',
    ...(manifest ? [`  manifest: ${toYamlScalar(manifest)}`] : []),
    '  git: true',
  ];
}

function editionLines({ cwd, build = [], packages = [], targets, groups: [group] = [] }: ConfigDraft): string[] {
  const about = '# Shiplane installs, builds and packs every package that is not private.';
  const keys = [
    ...(cwd ? [`    cwd: ${toYamlScalar(cwd)}`] : []),
    ...commandLines('build', build),
    ...(packages.length > 0 ? ['    packages:', ...packages.map((folder) => `      - ${toYamlScalar(folder)}`)] : []),
    ...(targets ? targetLines(targets) : []),
  ];
  if (keys.length > 0) return ['# Shiplane installs, builds and packs.', 'editions:', '  default:', ...keys];
  if (!group) return [`${about} Or:`, '# editions:', '#   default:', '#     build: npm run compile'];
  return [
    about,
    '# To make editions from the groups of the manifest:',
    '# editions:',
    `#   basic: { groups: [default, ${toYamlScalar(`-${group}`)}] }`,
    `#   full: { groups: [default, ${toYamlScalar(group)}] }`,
  ];
}

function targetLines({ platforms, run, collect }: TargetsProposal): string[] {
  return [
    `    # Each is compiled on its platform. ${collect ? '`build` then copies the binaries in' : 'Shiplane then makes the platform packages'}.`,
    '    targets:',
    '      platforms:',
    ...platforms.map(({ name }) => `        - ${name}`),
    ...commandLines('run', run).map((line) => `  ${line}`),
  ];
}

function commandLines(key: string, commands: string[]): string[] {
  if (commands.length > 1) return [`    ${key}: |`, ...commands.map((line) => `      ${line}`)];
  return commands.map((command) => `    ${key}: ${toYamlScalar(command)}`);
}

function platformLines({ runtime, targets }: ConfigDraft): string[] {
  if (targets) {
    const entries = targets.platforms.map(({ name, os, env }) => [name, { os, runtime, env }]);
    const yaml = stringify({ platforms: Object.fromEntries(entries) }, { lineWidth: 0 });
    return ['# `os` is the machine that compiles. There, run: shiplane build --platform NAME', yaml.trimEnd()];
  }
  if (!runtime) return [];
  return ['# The tests run on the Node that the project needs.', 'platforms:', '  node:', `    runtime: ${runtime}`];
}

function testLines({ tests, cwd, targets }: ConfigDraft): string[] {
  const run = commandLines('run', tests.length > 0 ? tests : ['npm test']);
  const source = ['  source:', ...(cwd ? [`    cwd: ${toYamlScalar(cwd)}`] : []), ...run];
  return [
    '# A build reaches qe only if these pass. `smoke` installs and loads each package.',
    'unit:',
    ...(targets ? [`  platforms: [${targets.tested.join(', ')}]`] : []),
    '  package: smoke',
    ...(tests.length > 0 ? source : source.map((line) => `# ${line}`)),
  ];
}

function leftOutLines({ leftOut = [] }: ConfigDraft): string[] {
  // A line for each sentence keeps the comment narrow.
  return leftOut.flatMap(({ command, reason }) => [
    `# Left out: ${oneLine(command)}`,
    ...oneLine(reason)
      .split(/(?<=\.) (?=[A-Z])/)
      .map((sentence) => `#   ${sentence}`),
  ]);
}

const CHECK_LINES = [
  '# Each package is compared with its last release. An error stops it from going past qe.',
  'checks:',
  '  breaking: error',
  '  lint: error',
  '  installScripts: error',
  '  size: warn',
];

function publicFeedLines(url: string): string[] {
  return [
    '# The feeds internal, qe and prerelease stay in .shiplane/ until given a url.',
    'feeds:',
    '  public:',
    `    url: ${toYamlScalar(url)}`,
    '    # access: public # for a new package with a scope, unless its publishConfig says so',
    '    # staged: true # if its trusted publisher may only stage',
  ];
}

const FEED_LINES = [
  '# The feeds internal, qe, prerelease and public stay in .shiplane/ until given a url:',
  '# feeds:',
  '#   public: { url: "https://registry.npmjs.org/", access: public }',
];

/** `source` says where the version was written. */
export function requireValidVersion(version: string, source: string): string {
  try {
    return normalizeVersion(version, source);
  } catch (error) {
    throw badInput('bad-version', messageOf(error), 'Give three numbers: shiplane init --version 2.1.0');
  }
}

/** The nearest name that a product may have: `@acme/widgets` gives `acme-widgets`. */
export function toProductName(text: string): string {
  const plain = text
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/[^\w.-]+/g, '-');
  return (
    plain
      .replace(/^[_.-]+/, '')
      .slice(0, 64)
      .replace(/[.-]+$/, '') || 'product'
  );
}

/** The sections `[*]`, `[*.yaml]` and `[*.{json,yaml}]`. */
const YAML_SECTION = /^\*+(\.(yaml|\{([^}]*,)?yaml(,[^}]*)?\}))?\]/;

/** Indents a YAML text as the folder's .editorconfig asks, since a project's tests often check every file against it. */
export async function matchIndentation(text: string, folder: string): Promise<string> {
  const bytes = await readFile(join(folder, '.editorconfig')).catch(ignoreMissing);
  const sections = bytes ? decodeText(bytes, '.editorconfig', 'latin1').split(/^\s*\[/m) : [];
  const size = sections
    .filter((section) => YAML_SECTION.test(section))
    .flatMap((section) => /^\s*indent_size\s*=\s*([2-8])\b/im.exec(section)?.[1] ?? [])
    .at(-1);
  return text.replace(/(?<=^(?:# )?)(?: {2})+/gm, (indent) => ' '.repeat((indent.length / 2) * Number(size ?? 2)));
}
