import { manifestError, optionalAttribute, requiredAttribute, type XmlElement } from './xml.js';

/** The folder of the tarball that holds Shiplane's own files. */
export const SHIPLANE_FOLDER = '.shiplane';

export interface PathRules {
  /** It may end in a slash. */
  folder?: boolean;
  /** It may be `.` */
  dot?: boolean;
}

/** Why `path` cannot be trusted to stay inside the tree on every file system, if it cannot. */
function findPathProblem(path: string, { folder, dot }: PathRules): string | undefined {
  if (/^([/\\]|[a-z]:[/\\])/i.test(path)) return 'is absolute';
  if (path.startsWith('-')) return 'starts with "-"';
  if (path.includes('~')) return 'holds "~"';
  // Some file systems drop the invisible characters, which would give `.git` other spellings.
  if (/[\p{Cc}\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/u.test(path)) return 'holds an invisible character';
  if (!folder && path.endsWith('/')) return 'ends in "/"';
  if (dot && normalizePath(path) === '.') return undefined;
  const part = path.split(/[/\\]/).find((name) => /^(\.\.?|\.git|\.repo.*)$/i.test(name));
  return part && `holds "${part}"`;
}

export function normalizePath(path: string): string {
  return path.split('/').filter(Boolean).join('/');
}

/** Joins normalized paths, of which any may be `.` */
export function joinPaths(...paths: string[]): string {
  return paths.filter((path) => path !== '.').join('/') || '.';
}

export function isWithin(path: string, folder: string): boolean {
  return folder === '.' || path === folder || path.startsWith(`${folder}/`);
}

/** The deepest of `folders` that a path is within. */
export function findDeepestFolder(path: string, folders: { has(folder: string): boolean }): string | undefined {
  for (let end = path.length; end > 0; end = path.lastIndexOf('/', end - 1))
    if (folders.has(path.slice(0, end))) return path.slice(0, end);
  return folders.has('.') ? '.' : undefined;
}

/** Refuses a `path` that `repo` would refuse, or that git could take for an option. */
export function checkPath(element: XmlElement, attribute: string, path: string, allowed: PathRules = {}): string {
  const problem = findPathProblem(path, allowed);
  if (!problem) return path;
  const hint = 'Use a plain relative path that stays inside the tree.';
  throw manifestError(element, `<${element.tag}> has an invalid ${attribute}: "${path}" ${problem}`, hint);
}

export function requiredPath(element: XmlElement, attribute: string, allowed?: PathRules): string {
  return checkPath(element, attribute, requiredAttribute(element, attribute), allowed);
}

/** Whether git would read `revision` as one ref or commit: not as an option, a refspec, a pattern or a range. */
export function isPlainRevision(revision: string): boolean {
  return !/^[-+]|^$|[\p{Cc} ~^:?*[\\]|\.\.|@\{/u.test(revision);
}

/** The revision in an attribute, if it has one. */
export function optionalRevision(element: XmlElement, attribute = 'revision'): string | undefined {
  const revision = optionalAttribute(element, attribute);
  if (!revision?.startsWith('-')) return revision;
  const message = `<${element.tag}> has an invalid ${attribute}: "${revision}" starts with "-"`;
  throw manifestError(element, message, 'Name a branch, a tag or a commit.');
}
