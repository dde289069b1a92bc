import { stringify } from 'yaml';

/** What `init` found, as the keys of a pipeline file. */
export interface Draft {
  kind: 'package' | 'workspace' | 'manifest';
  /** For the user: `a pnpm workspace of 3 packages`. */
  found: string;
  product: string;
  /** The file that gives each build its version; else the versions that the packages have, each with their names. */
  versions: { from: string } | Map<string, string[]>;
  manifest?: string;
  /** The manifest's groups, from which editions could be made. */
  groups?: string[];
  /** Where the package lies in the repository, if not at its top. */
  cwd?: string;
  /** The commands that test the source. */
  tests: string[];
  warnings: string[];
  /** What must be run before there is anything to build. */
  commands: string[];
}

/** The text of the pipeline file. What is in force is short, and comments show where to go on. */
export function renderDraft(draft: Draft, version: string | undefined, schema: string): string {
  const sections = [
    [`# yaml-language-server: $schema=${schema}`, '# How Shiplane builds, tests and releases this product.'],
    [`product: ${value(draft.product)}`],
    versionLines(draft, version),
    sourceLines(draft),
    editionLines(draft),
    testLines(draft),
    FEED_LINES,
  ];
  return sections.map((lines) => `${lines.join('\n')}\n`).join('\n');
}

function value(text: string): string {
  return stringify(text, { lineWidth: 0, blockQuote: false }).trimEnd();
}

function versionLines({ versions }: Draft, version: string | undefined): string[] {
  if (version === undefined && 'from' in versions)
    return [`# The version comes from ${versions.from}. To set it here:`, '# version: 1.0.0'];
  return ['# Every package gets this version. Raise it here after each public release.', `version: ${version}`];
}

function sourceLines({ manifest }: Draft): string[] {
  if (!manifest) return ['# The source is the last commit of this repository.'];
  return ['# The source is the projects of this manifest.', 'source:', `  manifest: ${value(manifest)}`];
}

function editionLines({ cwd, groups: [group] = [] }: Draft): string[] {
  const about = '# Shiplane installs, builds and packs every package that is not private.';
  if (cwd) return [about, 'editions:', '  default:', `    cwd: ${value(cwd)}`];
  if (!group)
    return [
      `${about} Or:`,
      '# editions:',
      '#   default:',
      '#     run: npm ci && npm pack --pack-destination "$SHIPLANE_OUT"',
    ];
  return [
    about,
    '# To make editions from the groups of the manifest:',
    '# editions:',
    `#   basic: { groups: [default, ${value(`-${group}`)}] }`,
    `#   full: { groups: [default, ${value(group)}] }`,
  ];
}

function testLines({ tests, cwd }: Draft): string[] {
  const [first = 'npm test', ...rest] = tests;
  const run = rest.length > 0 ? ['    run: |', ...tests.map((line) => `      ${line}`)] : [`    run: ${first}`];
  const unit = ['unit:', '  source:', ...(cwd ? [`    cwd: ${value(cwd)}`] : []), ...run];
  if (tests.length > 0) return ['# A build reaches qe only if these tests pass.', ...unit];
  return ['# No tests run yet. To keep a build off qe until they pass:', ...unit.map((line) => `# ${line}`)];
}

const FEED_LINES = [
  '# The feeds internal, qe, prerelease and public are local registries, kept in',
  '# .shiplane/. Nothing leaves this machine until a feed has a url:',
  '# feeds:',
  '#   public: { url: "https://registry.npmjs.org/", access: public }',
];

/** The nearest name that a product may have: `@acme/widgets` gives `acme-widgets`. */
export function productName(text: string): string {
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
