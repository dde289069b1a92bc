import * as z from 'zod';
import { didYouMean } from '../../core/text.js';
import { readsCommitTypes } from '../bump.js';
import { type ConfigProblem, text } from '../values.js';

const packagePath = text
  .transform((path) => path.replaceAll('\\', '/').replace(/^(\.\/)+/, ''))
  .refine(
    (path) => !/^(\/|[a-z]:|$)/i.test(path) && !path.split('/').includes('..'),
    'must be a path inside a package: relative, and without ".."',
  )
  .refine((path) => !path.startsWith('!'), 'cannot start with "!": list only the files that follow the label')
  .refine((path) => !/^(package|npm-shrinkwrap)\.json$/.test(path), 'always follows the label, so leave it out');

const tagTemplate = text
  .refine((tag) => tag.includes('{version}'), 'must hold {version}')
  .refine(
    (tag) =>
      /^[\w@]([\w@+-]|[./](?=[\w@]))*(?<!\.lock)$/.test(tag.replace(/\{(version|name|component|product)\}/g, 'x')),
    'must be a git tag made of {version}, {name}, {component}, {product} and plain text',
  );

/**
 * The names are those of the list in versions/bump-sources/, and `checkVersions` refuses any other. The type is what the
 * library promises its callers, and a new source works without being named in it.
 */
export const bumpSourceName = z
  .string()
  .refine((name) => /^[a-z][a-z-]*$/.test(name), 'must be a name in lower case, such as commits') as z.ZodType<
  'none' | 'commits' | 'changesets'
>;

/** What each type of commit raises. */
export const commitTypesSchema = z.record(
  z.string().regex(/^[A-Za-z][\w-]*$/, 'must be the type of a commit, such as refactor'),
  z.enum(['major', 'minor', 'patch', 'none']),
);

export const versionsSection = z
  .strictObject({
    mode: z
      .enum(['fixed', 'independent'])
      .optional()
      .describe('One version for all packages, or one for each. Default: fixed.'),
    bump: bumpSourceName
      .optional()
      .describe("What raises a version that is released already. Default: none, which takes the files' versions."),
    types: commitTypesSchema.optional().describe('With `bump: commits`, what a type raises: `{ refactor: patch }`.'),
    ranges: z
      .enum(['exact', 'keep'])
      .optional()
      .describe('How a stable release depends on its siblings. Default: exact when fixed, keep when independent.'),
    tag: tagTemplate
      .optional()
      .describe('A git tag for each release to public, such as "{name}@{version}". Default: none.'),
    embedded: z
      .array(packagePath)
      .optional()
      .describe("Paths or globs within a package. These files' copies of the version follow the label."),
  })
  .refine(({ mode, tag }) => mode !== 'independent' || !tag || namesPackage(tag), {
    path: ['tag'],
    message: 'must hold {name} or {component}, since each package has its own version',
  })
  .refine((versions) => !versions.types || readsCommitTypes(versions), {
    path: ['types'],
    message: 'needs `bump: commits`',
  });

/** Whether a template gives each package a tag of its own. */
export function namesPackage(template: string): boolean {
  return /\{(name|component)\}/.test(template);
}

type VersionsConfig = z.output<typeof versionsSection>;
export type VersionSettings = Required<Pick<VersionsConfig, 'mode' | 'bump' | 'ranges'>> &
  Pick<VersionsConfig, 'types'>;

/** With the defaults filled in. A file with none of these keys leaves the one version to the source. */
export function getVersionSettings({ mode, bump, ranges, types }: VersionsConfig = {}): VersionSettings | undefined {
  if (!mode && !bump && !ranges) return undefined;
  const defaultRanges = mode === 'independent' ? 'keep' : 'exact';
  return { mode: mode ?? 'fixed', bump: bump ?? 'none', ranges: ranges ?? defaultRanges, types };
}

export function checkVersions({ bump }: VersionsConfig = {}, bumpSources: string[]): ConfigProblem[] {
  if (bump === undefined || bumpSources.includes(bump)) return [];
  return [{ path: ['versions', 'bump'], message: `cannot be "${bump}"`, hint: didYouMean(bump, bumpSources) }];
}
