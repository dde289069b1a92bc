import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { namesPackage, versionsSection } from '../../config/sections/versions.js';
import { oneLine } from '../../core/text.js';
import { withoutScope } from '../../ledger/release-tags.js';
import { asObject, type JsonObject } from '../../packages/json-text.js';
import { listDependencies } from '../../packages/package-json.js';
import { isExactRange, isFolderLink } from '../../packages/sibling-ranges.js';
import {
  findVersionFiles,
  parseLenientJson,
  readLernaSettings,
  readSemanticRelease,
  readToolConfig,
} from '../../project/release-config.js';
import type { NpmProject, SourcePackage } from '../../project/workspaces.js';

/** The `versions` of a new pipeline file. */
export interface VersionsDraft {
  mode: 'fixed' | 'independent';
  bump: 'commits' | 'changesets';
  ranges: 'keep' | 'exact';
  tag?: string;
  embedded?: string[];
}

/** How a project has been released so far. */
interface ReleaseTool extends Pick<VersionsDraft, 'mode' | 'bump'> {
  name?: string;
  ranges?: VersionsDraft['ranges'];
  /** The form of its tags, where its settings state one. */
  tag?: string;
  defaultTag?: string;
  /** Its settings that Shiplane has no match for. */
  unmatched?: string[];
  /** A plugin that writes the version into the code. */
  versionWriter?: string;
  /** The files of the package that it writes to, if its settings tell. */
  versionFiles?: string;
}

type Detector = (project: NpmProject, packages: SourcePackage[]) => Promise<ReleaseTool | undefined>;

export interface VersionsProposal {
  tool?: string;
  versions: VersionsDraft;
  warnings: string[];
}

/**
 * The `versions` that go on from the project's release tool, or from packages that `differ` in version.
 * `tags` are the repository's, newest first.
 */
export async function proposeVersions(
  project: NpmProject,
  packages: SourcePackage[],
  { tags, differ }: { tags: string[]; differ: boolean },
): Promise<VersionsProposal | undefined> {
  let tool: ReleaseTool | undefined;
  // Lerna comes last, since many projects keep it only to run their scripts.
  for (const detect of [detectChangesets, detectReleasePlease, detectSemanticRelease, detectLerna])
    tool ??= await detect(project, packages);
  tool ??= differ ? { mode: 'independent', bump: 'commits' } : undefined;
  if (!tool) return undefined;

  const { name, mode, bump, ranges = 'keep', defaultTag, unmatched = [], versionWriter, versionFiles } = tool;
  const forms = listTagForms(tags, packages).filter((form) => mode === 'fixed' || namesPackage(form));
  const tag = tool.tag ?? (defaultTag && forms.includes(defaultTag) ? defaultTag : (forms[0] ?? defaultTag));
  const isUsable = versionsSection.safeParse({ mode, tag }).success;
  const warnings = [
    ...unmatched.map((setting) => `Shiplane does not follow the setting ${setting} of ${name}.`),
    ...(versionWriter && !versionFiles
      ? [`Shiplane does not run ${versionWriter}. List the files that hold the version in versions.embedded.`]
      : []),
    ...(isUsable ? [] : [`Shiplane cannot make tags like ${oneLine(tag ?? '')}. Choose a form in versions.tag.`]),
  ];
  const embedded = versionFiles ? [versionFiles] : undefined;
  return { tool: name, versions: { mode, bump, ranges, tag: isUsable ? tag : undefined, embedded }, warnings };
}

/** The template of each tag that holds a version: `core/v1.2.0` gives `{component}/v{version}`. */
function listTagForms(tags: string[], packages: SourcePackage[]): string[] {
  const names = packages.flatMap(({ packageJson }) => packageJson.name ?? []).sort((a, b) => b.length - a.length);
  const words = [
    ...names.map((word) => ({ word, placeholder: '{name}' })),
    ...names.map((name) => ({ word: withoutScope(name), placeholder: '{component}' })),
  ];
  return tags.flatMap((tag) => {
    const prefix = /^(.*?)\d+\.\d+\.\d+(-[\w.-]+)?$/.exec(tag)?.[1];
    if (prefix === undefined) return [];
    if (/^(release[/-])?v?$/.test(prefix)) return `${prefix}{version}`;
    const separator = /[@/_-]v?$/.exec(prefix)?.[0] ?? '';
    const stem = prefix.slice(0, prefix.length - separator.length);
    const found = words.find(({ word }) => `/${stem}`.endsWith(`/${word}`));
    if (!found) return [];
    // An unscoped name is its own component, and does not show which of the two the scoped packages get.
    const isAmbiguous =
      !found.word.includes('/') && !separator.startsWith('@') && names.some((name) => name.includes('/'));
    return `${stem.slice(0, -found.word.length)}${isAmbiguous ? '{component}' : found.placeholder}${separator}{version}`;
  });
}

function getString(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

const detectChangesets: Detector = async ({ root, members }) => {
  if (!existsSync(join(root.folder, '.changeset'))) return undefined;
  return members.length > 0
    ? { name: 'changesets', bump: 'changesets', mode: 'independent', defaultTag: '{name}@{version}' }
    : { name: 'changesets', bump: 'changesets', mode: 'fixed', defaultTag: 'v{version}' };
};

const detectLerna: Detector = async ({ root }, packages) => {
  const settings = await readLernaSettings(root.folder);
  if (typeof settings?.version !== 'string') return undefined;
  const [prefix, separator] = [getString(settings.tagVersionPrefix), getString(settings.tagVersionSeparator)];
  const names = new Set(packages.map(({ packageJson }) => packageJson.name));
  const specifiers = packages
    .flatMap(({ packageJson }) => listDependencies(packageJson))
    .flatMap(({ field, name, specifier }) => (field !== 'devDependencies' && names.has(name) ? specifier : []));
  // Only folder links need `ranges: exact`, and it would also pin the ranges that lerna left open, such as a peer's.
  const pinsLinks = settings.exact === true && specifiers.some(isFolderLink);
  const ranges = pinsLinks && specifiers.every(isExactRange) ? 'exact' : 'keep';
  const unmatched = pinsLinks && ranges === 'keep' ? ['exact'] : [];
  const tool: Omit<ReleaseTool, 'mode'> = { name: 'lerna', bump: 'commits', ranges, unmatched };
  return settings.version === 'independent'
    ? { ...tool, mode: 'independent', tag: separator && `{name}${separator}{version}`, defaultTag: '{name}@{version}' }
    : {
        ...tool,
        mode: 'fixed',
        tag: prefix === undefined ? undefined : `${prefix}{version}`,
        defaultTag: 'v{version}',
      };
};

const detectReleasePlease: Detector = async ({ root }, packages) => {
  const tool = { name: 'release-please', bump: 'commits' } as const;
  const config = await readToolConfig(root.folder, 'release-please-config.json', parseLenientJson);
  if (!config) {
    const isUsed = await isInWorkflows(root.folder, /^[^#\n]*\buses:.*release-please-action/m);
    return isUsed ? { ...tool, mode: 'fixed', defaultTag: 'v{version}' } : undefined;
  }
  const entries = asObject(config.packages);
  const listed = packages.flatMap((one) => {
    const path = relative(root.folder, one.folder).replaceAll('\\', '/') || '.';
    return Object.hasOwn(entries, path) ? { name: one.packageJson.name ?? '', own: asObject(entries[path]) } : [];
  });
  const settings: JsonObject = { ...config, ...(listed[0]?.own ?? asObject(entries['.'])) };
  const component = ({ name, own }: (typeof listed)[number]): string =>
    getString(own.component) ?? withoutScope(getString(own['package-name']) ?? name);
  const hasOtherComponent = listed.some((one) => component(one) !== withoutScope(one.name));
  const isScoped = listed.length > 0 && listed.every((one) => component(one) === one.name);
  const only = listed.length > 1 ? undefined : (listed[0] ?? { name: root.packageJson.name ?? '', own: settings });
  const word = only ? component(only) : hasOtherComponent && isScoped ? '{name}' : '{component}';
  const prefix =
    word && settings['include-component-in-tag'] !== false ? word + (getString(settings['tag-separator']) ?? '-') : '';
  const plugins = [config.plugins].flat().map((plugin) => asObject(plugin).type ?? plugin);
  return {
    ...tool,
    mode: only ? 'fixed' : 'independent',
    defaultTag: `${prefix}${settings['include-v-in-tag'] === false ? '' : 'v'}{version}`,
    unmatched: [
      ...(!only && hasOtherComponent && !isScoped ? ['component'] : []),
      ...(plugins.includes('linked-versions') ? ['linked-versions'] : []),
      ...['bump-patch-for-minor-pre-major', 'release-as', 'versioning'].filter((key) => settings[key]),
    ],
  };
};

const detectSemanticRelease: Detector = async ({ root }, packages) => {
  const config = await readSemanticRelease(root.folder, root.packageJson);
  const { devDependencies = {}, scripts = {} } = root.packageJson;
  const mentions = [...Object.keys(devDependencies), ...Object.values(scripts)].join('\n');
  const isUsed =
    config || /semantic-release\b/.test(mentions) || (await isInWorkflows(root.folder, /^[^#\n]*semantic-release\b/m));
  if (!isUsed) return undefined;
  const tool: ReleaseTool = {
    name: 'semantic-release',
    bump: 'commits',
    mode: 'fixed',
    tag: getString(config?.tagFormat)?.replace(/\$\{\s*(version|name)\s*\}|<%=\s*(version)\s*%>/g, '{$1$2}'),
    defaultTag: 'v{version}',
    unmatched: JSON.stringify(config ?? {}).includes('"releaseRules"') ? ['releaseRules'] : [],
    versionWriter: /[\w@/-]*(update-version-in-files|replace-plugin)/.exec(JSON.stringify(config ?? {}))?.[0],
    versionFiles: config && findVersionFiles(config),
  };
  // These two run it once for each package of a workspace.
  const wrapper = /multi-semantic-release|semantic-release-monorepo/.exec(mentions)?.[0];
  if (!wrapper || packages.length < 2) return tool;
  const defaultTag = wrapper.startsWith('multi') ? '{name}@{version}' : '{name}-v{version}';
  return { ...tool, mode: 'independent', tag: tool.tag?.includes('{name}') ? tool.tag : undefined, defaultTag };
};

async function isInWorkflows(folder: string, pattern: RegExp): Promise<boolean> {
  const workflows = join(folder, '.github/workflows');
  const names = (await readdir(workflows).catch(() => [])).filter((name) => /\.ya?ml$/.test(name));
  const found = names.map((name) => readToolConfig(workflows, name, (text) => pattern.test(text)).catch(() => false));
  return (await Promise.all(found)).includes(true);
}
