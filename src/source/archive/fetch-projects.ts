import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { badInput, unfinished } from '../../core/errors.js';
import { mapParallel } from '../../core/parallel.js';
import { isWithin, joinPaths, SHIPLANE_FOLDER } from '../../manifest/paths.js';
import type { ScrapedRepository } from '../git/metadata.js';
import type { CommitRequest } from '../git/mirror.js';
import { unknownRevisionError } from '../git/poll.js';
import type { GitRemote, Remotes } from '../git/remotes.js';
import { resolveSubmoduleUrl } from '../git/submodules.js';
import type { PinnedProject } from '../pinned-source.js';
import { withRemoteLabel } from '../read-source.js';
import { applyFileRules } from './file-rules.js';
import { ensureTreePart } from './git-archive.js';
import type { PartListing } from './parts.js';
import { type EntryKind, encodeHeader } from './tar.js';
import { type Layer, listLayer } from './tarball.js';

/** Enough to keep the cores busy while some wait for the network, and few enough for an SSH server and for memory. */
const FETCH_CONCURRENCY = Math.min(8, availableParallelism() * 3);

/** A source that is fetched, compressed and checked, ready to be joined into a tarball. */
export interface FetchedSource {
  /** Each with the full id of its commit. */
  projects: PinnedProject[];
  layers: Layer[];
  repositories: ScrapedRepository[];
  warnings: string[];
}

/** Fetches every project's commit into the cache. A given `commit` may be abbreviated, or be the id of a tag. */
export async function fetchProjects(
  remotes: Remotes,
  projects: PinnedProject[],
  leftOut: string[],
): Promise<FetchedSource> {
  const projectPaths = new Set([...leftOut, ...projects.map(({ path }) => path)]);
  const fetched = await mapParallel(projects, FETCH_CONCURRENCY, async (project) => {
    const trees = await fetchProject(remotes, project, projectPaths);
    return { ...trees, rules: await applyFileRules(remotes.invocation.env, project, trees.layers) };
  });
  const layers = [...fetched.flatMap((source) => source.layers), ...fetched.flatMap(({ rules }) => rules)];
  checkOverlaps(layers);
  return {
    projects: fetched.flatMap((source) => source.projects),
    layers,
    repositories: fetched.flatMap(({ repositories }) => repositories),
    warnings: fetched.flatMap(({ warnings }) => warnings),
  };
}

/** A project's own tree, then those of its submodules. One of `projectPaths` replaces a submodule at the same path. */
async function fetchProject(
  remotes: Remotes,
  project: PinnedProject,
  projectPaths: Set<string>,
): Promise<FetchedSource> {
  const layers: Layer[] = [];
  const repositories: ScrapedRepository[] = [];
  const warnings: string[] = [];
  const { path: owner, ref } = project;

  async function addTree(origin: GitRemote, wanted: CommitRequest, root: string): Promise<string> {
    const { label } = origin;
    const part = await ensureTreePart(remotes, origin, wanted, root);
    if (!part && root === owner && ref) {
      const message = `${ref} of ${label} was rewritten, and ${origin.url} no longer has ${wanted.id}`;
      throw unfinished('commit-vanished', message, 'Scrape again, to take the commit that it has now.');
    }
    if (!part) {
      const hint = 'Push it, or correct the revision. If it is on no branch or tag, name its ref in upstream="…".';
      throw unknownRevisionError({ ...origin, revision: wanted.id }, hint);
    }
    layers.push({ owner, label, root, kind: 'folder', content: part });
    repositories.push({ owner, path: root, origin, commit: { ...wanted, id: part.notes.commit } });
    warnings.push(...part.notes.warnings.map((warning) => `In ${label}, ${warning}`));

    for (const { path, commit, url } of part.notes.submodules) {
      const where = joinPaths(root, path);
      if (projectPaths.has(where)) continue;
      if (url && project.submodules) await addTree(resolveSubmodule(remotes, origin, path, url), { id: commit }, where);
      else {
        const cause = url ? 'the manifest does not set sync-s="true"' : '.gitmodules does not have it checked out';
        warnings.push(`The submodule ${where} of ${label} is an empty folder, because ${cause}`);
      }
    }
    return part.notes.commit;
  }

  const remote = withRemoteLabel(project);
  const id = project.commit;
  const commit = id && (await addTree(remote, { id, ref: ref ?? project.upstream, polled: ref !== undefined }, owner));
  if (!commit) warnings.push(`${remote.label} has no commits, so its folder is empty`);
  if (!commit && owner !== '.') {
    const content = encodeHeader({ path: owner, kind: 'folder', executable: true, size: 0 });
    layers.push({ owner, label: remote.label, root: owner, kind: 'folder', content });
  }
  return { projects: [{ ...project, commit }], layers, repositories, warnings };
}

function resolveSubmodule(remotes: Remotes, parent: GitRemote, path: string, rawUrl: string): GitRemote {
  const label = `the submodule ${path} of ${parent.label}`;
  const url = remotes.withoutLogin(resolveSubmoduleUrl(parent.url, rawUrl, label));
  const checkout = remotes.checkouts.get(parent.url);
  if (checkout && existsSync(join(checkout, path, '.git'))) remotes.checkouts.set(url, join(checkout, path));
  return { label, url };
}

const ENTRY_KIND_NAMES: Record<EntryKind, string> = { file: 'a file', folder: 'a folder', link: 'a symbolic link' };

/**
 * Refuses layers that cannot share a tree: one has a folder where another has none, or would write through a link.
 * What passes unpacks safely with any tar, and for any choice of editions.
 */
function checkOverlaps(layers: readonly Layer[]): void {
  const atRoot = new Map<string, Layer[]>();
  for (const layer of layers) {
    if (isWithin(layer.root.toLowerCase(), SHIPLANE_FOLDER)) {
      const message = `${layer.root}, the path of ${layer.label}, is reserved for Shiplane's own files`;
      throw badInput('path-conflict', message, 'Choose another path in the manifest.');
    }
    atRoot.set(layer.root, [...(atRoot.get(layer.root) ?? []), layer]);
  }
  const inside = new Map<Layer, Layer[]>(layers.map((layer) => [layer, []]));
  for (const layer of layers) {
    for (const outer of listPathPrefixes(layer.root).flatMap((prefix) => atRoot.get(prefix) ?? []))
      if (outer !== layer) inside.get(outer)?.push(layer);
  }
  for (const [outer, inners] of inside) {
    if (inners.length === 0) continue;
    const listing = listLayer(outer);
    for (const inner of inners) checkPair(outer, listing, inner);
  }
}

function checkPair(outer: Layer, listing: PartListing, inner: Layer): void {
  const required = listPathPrefixes(inner.root).map((path): [string, EntryKind] => [
    path,
    path === inner.root ? inner.kind : 'folder',
  ]);
  const shared = inner.kind === 'folder' && listing.has(inner.root) ? listLayer(inner) : [];
  for (const [path, kind] of [...required, ...shared]) {
    const existing = listing.get(path) ?? kind;
    // A link may replace a file, since that writes nowhere else.
    if (existing === kind || (existing === 'file' && kind === 'link')) continue;
    const message = `${path} is ${ENTRY_KIND_NAMES[existing]} in ${outer.label}, and ${inner.label} needs ${ENTRY_KIND_NAMES[kind]} there`;
    throw badInput('path-conflict', message, 'Move one of them, in the manifest or in the repository.');
  }
}

/** `a/b/c` gives `.`, `a`, `a/b` and `a/b/c`. */
function listPathPrefixes(path: string): string[] {
  const names = path === '.' ? [] : path.split('/');
  return ['.', ...names.map((_, index) => names.slice(0, index + 1).join('/'))];
}
