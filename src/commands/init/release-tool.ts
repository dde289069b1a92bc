import { namesPackage, versionsSection } from '../../config/sections/versions.js';
import { oneLine } from '../../core/text.js';
import { withoutScope } from '../../ledger/release-tags.js';
import type { SourcePackage, Workspace } from '../../project/package-json.js';
import { detectReleaseTool } from '../../project/release-tools/list.js';
import type { Versioning } from '../../project/release-tools/tool.js';

/** The `versions` of a new pipeline file. */
export interface VersionsDraft extends Required<Pick<Versioning, 'mode' | 'bump' | 'ranges'>> {
  types?: Versioning['types'];
  tag?: string;
  embedded?: string[];
}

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
  project: Workspace,
  packages: SourcePackage[],
  { tags, differ }: { tags: string[]; differ: boolean },
): Promise<VersionsProposal | undefined> {
  let tool: (Versioning & { name?: string }) | undefined = await detectReleaseTool(project, packages);
  tool ??= differ ? { mode: 'independent', bump: 'commits' } : undefined;
  if (!tool) return undefined;

  const { name, mode, bump, types, ranges = 'keep', defaultTag, unmatched = [], versionWriter, versionFiles } = tool;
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
  return { tool: name, versions: { mode, bump, types, ranges, tag: isUsable ? tag : undefined, embedded }, warnings };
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
