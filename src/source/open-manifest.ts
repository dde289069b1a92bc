import { existsSync } from 'node:fs';
import { basename, dirname, join, posix, relative, resolve } from 'node:path';
import { badInput, hasCode } from '../core/errors.js';
import type { Invocation } from '../core/invocation.js';
import { listLocalManifests, type ManifestFiles, openManifestFolder } from '../manifest/reader.js';
import { type Manifest, type ManifestInput, resolveManifest, type Submanifest } from '../manifest/resolve.js';
import { isLocalPath } from '../manifest/urls.js';
import { type Checkout, openCheckout, readOriginUrl } from './git/checkout.js';
import type { RefQuery } from './git/poll.js';
import { Remotes } from './git/remotes.js';

/** Where a manifest is. Paths on disk are absolute. */
interface ManifestLocation {
  /** A path on disk, or a path in `repository` if that is set. */
  file: string;
  repository?: RefQuery;
  /** For a path on disk: the ref of its clone at which to read it, in place of the working tree. */
  ref?: string;
  manifestUrl?: string;
  includeRoot?: string;
  localManifests?: string;
}

/** Reads a manifest from a folder or a repository. The URLs of its projects are as written, and may hold passwords. */
export async function openManifest(
  remotes: Remotes,
  location: ManifestLocation,
  open: ManifestInput['openSubmanifest'] = (submanifest) => openSubmanifest(remotes, submanifest),
): Promise<Manifest & { ref?: string }> {
  const { file, repository, manifestUrl } = location;
  const client = repository ? undefined : findRepoClient(file);
  const locals = location.localManifests ?? client?.localManifests;
  const common = { openSubmanifest: open, localManifests: locals ? await listLocalManifests(locals) : [] };
  if (repository) {
    const files = await openRepository(remotes, { ...repository, url: remotes.withoutLogin(repository.url) });
    const manifest = await resolveManifest({ ...common, files, name: file, url: manifestUrl ?? repository.url });
    return { ...manifest, ref: files.ref };
  }

  const root = location.includeRoot ?? client?.manifests ?? dirname(file);
  const warnings: string[] = [];
  const guessUrl = async (): Promise<string> => {
    const origin = await readOriginUrl(remotes.invocation, root);
    if (!origin) warnings.push(`${file}: with no manifest URL, a relative fetch counts from the folder ${root}`);
    return absoluteUrl(origin ?? root, root);
  };
  const files = location.ref ? await openFolderAtRef(remotes, root, location.ref) : openManifestFolder(root);
  const manifest = await resolveManifest({
    ...common,
    files,
    name: relative(root, file),
    url: manifestUrl ?? guessUrl,
  });
  return { ...manifest, warnings: [...manifest.warnings, ...warnings] };
}

/** Makes a local path absolute, so that git reads it the same from any folder. A URL stays as it is. */
export function absoluteUrl(url: string, folder: string): string {
  return isLocalPath(url) ? resolve(folder, url).replaceAll('\\', '/') : url;
}

/** The clone around a folder of manifests. */
export function openManifestCheckout(invocation: Invocation, folder: string): Promise<Checkout> {
  return openCheckout(invocation, folder).catch((error: unknown) => {
    if (!hasCode(error, 'no-source')) throw error;
    const message = `The manifest has no branches, because ${folder} is in no usable git repository`;
    throw badInput('no-source', message, 'Commit it to one, or name its repository in source.repo.');
  });
}

async function openFolderAtRef(remotes: Remotes, folder: string, revision: string): Promise<ManifestFiles> {
  const checkout = await openManifestCheckout(remotes.invocation, folder);
  // With remotes of its own, so that a project in the same repository is still read from its server.
  const own = new Remotes(remotes.invocation, remotes.timeout);
  const url = own.withoutLogin(checkout.url);
  own.checkouts.set(url, checkout.top);
  const files = await openRepository(own, { label: 'the manifest repository', url, revision });
  const toPath = (name: string): string => posix.join(checkout.subfolder, name.replaceAll('\\', '/'));
  return { label: (name) => files.label(toPath(name)), read: (name) => files.read(toPath(name)) };
}

async function openRepository(remotes: Remotes, query: RefQuery): Promise<ManifestFiles & { ref?: string }> {
  return (await import('./manifest-repository.js')).openManifestRepository(remotes, query);
}

export function openSubmanifest(remotes: Remotes, { name, url, revision }: Submanifest): Promise<ManifestFiles> {
  return openRepository(remotes, { label: `the submanifest ${name}`, url: remotes.withoutLogin(url), revision });
}

/** The folders that go with `.repo/manifest.xml` in a tree that `repo init` made. */
function findRepoClient(file: string): { manifests: string; localManifests?: string } | undefined {
  const folder = dirname(file);
  if (basename(folder) !== '.repo') return undefined;
  const locals = join(folder, 'local_manifests');
  return { manifests: join(folder, 'manifests'), localManifests: existsSync(locals) ? locals : undefined };
}
