import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { failed, ifMissing } from '../errors.js';
import { isPlainRevision } from '../manifest/paths.js';
import { isFullCommitId } from '../manifest/project.js';
import { cacheEntry, discard, markUsed, withCacheLock } from './cache.js';
import { GitFailure, type GitOptions, ifRefused, runGit, streamGit } from './git.js';
import { createMirrorFolder, isIntact, type MirrorShape, objectsOf } from './mirror-folder.js';
import { type Origin, type Remotes, unreadable } from './remotes.js';

/** Git is silent while it checks what it fetched, which takes a while in a large repository. */
const FETCH_PATIENCE = 4;
const MOST_PACKS = 50;
const EVERYTHING = ['+refs/heads/*:refs/heads/*', '+refs/tags/*:refs/tags/*'];

/** A commit to get: its id, which may be abbreviated or a tag's, and a ref that is thought to hold it. */
export interface Wanted {
  id: string;
  ref?: string;
  /** A poll has just seen it at `ref`, so it is the full id of a commit, and most likely a new one. */
  polled?: boolean;
}

type LocalOptions = Omit<GitOptions, 'settings'>;

/** A bare repository in the cache, with those commits of one remote that were asked for. */
export class Mirror {
  readonly folder: string;
  readonly shape: MirrorShape;

  /** `sample` is any object id of the repository. */
  constructor(
    readonly remotes: Remotes,
    readonly origin: Origin,
    sample: string,
  ) {
    const [location = origin.url] = this.locations;
    this.shape = { hash: sample.length > 40 ? 'sha256' : 'sha1', borrowed: objectsOf(location) };
    const identity = [origin.url, location, this.shape, Boolean(origin.cloneDepth)];
    this.folder = cacheEntry(remotes.invocation.env, 'mirrors', identity);
  }

  get shallow(): boolean {
    return existsSync(join(this.folder, 'shallow'));
  }

  /** Where its commits may be had, nearest first. */
  get locations(): string[] {
    const { url } = this.origin;
    return [...new Set([this.remotes.checkouts.get(url) ?? url, url])];
  }

  run(args: string[], options?: LocalOptions): Promise<string> {
    return runGit(this.remotes.invocation, ['--git-dir', this.folder, ...args], { ...options, settings: 'default' });
  }

  stream(args: string[], options?: LocalOptions): AsyncGenerator<Buffer> {
    return streamGit(this.remotes.invocation, ['--git-dir', this.folder, ...args], { ...options, settings: 'default' });
  }

  /** Runs a command that downloads from `location`. A server that stalls is not tried in any other way. */
  download(location: string, args: string[], options?: LocalOptions): Promise<string> {
    const patience = this.remotes.timeout * FETCH_PATIENCE;
    return this.remotes
      .talk(location, ['--git-dir', this.folder, ...args], { ...options, patience })
      .catch((error: unknown) => {
        throw error instanceof GitFailure && error.kind === 'stalled' ? unreadable(this.origin, error) : error;
      });
  }

  async fetch(location: string, refspecs: string[], flags: string[] = []): Promise<void> {
    const always = ['--progress', '--no-tags', '--no-recurse-submodules', '--no-write-fetch-head', '--update-shallow'];
    await this.download(location, ['fetch', ...always, ...flags, '--', location, ...refspecs]);
  }

  /** The commit that `id` is or names, if it is here. */
  find(id: string): Promise<string | undefined> {
    return this.run(['rev-parse', '--quiet', '--verify', `${id}^{commit}`]).catch(ifRefused);
  }

  /** Fetches a commit unless it is here, and gives its full id. `undefined` means that the remote does not have it. */
  async obtain(wanted: Wanted): Promise<string | undefined> {
    let commit = wanted.polled && !this.shape.borrowed ? undefined : await this.find(wanted.id);
    for (const location of this.locations) commit ??= await this.#obtainFrom(location, wanted);
    return commit;
  }

  /** Asks for as little as will do: the commit itself, then the ref that should hold it, then every branch and tag. */
  async #obtainFrom(location: string, { id, ref, polled }: Wanted): Promise<string | undefined> {
    await this.#repackIfScattered();
    const depth = this.origin.cloneDepth ? [`--depth=${this.origin.cloneDepth}`] : [];
    // The next fetch tells the server of what is kept, and so gets only what is new.
    const kept = `refs/kept/${crc32(ref ?? '')}`;
    const narrow = [...(isFullCommitId(id) ? [id] : []), ...(ref && isPlainRevision(ref) ? [ref] : [])];
    for (const source of narrow) {
      const fetched = await this.fetch(location, [`+${source}:${kept}`], depth).then(() => true, ifRefused);
      const commit = fetched && polled && source === id ? id : await this.find(id);
      if (commit) return commit;
      // This throws if the server is down, rather than unwilling.
      if (!fetched && source === narrow[0]) await this.remotes.listRefs({ ...this.origin, url: location });
    }
    try {
      await this.fetch(location, EVERYTHING, ['--prune', ...(this.shallow ? ['--unshallow'] : [])]);
    } catch (error) {
      if (error instanceof GitFailure) await this.remotes.listRefs({ ...this.origin, url: location });
      throw error instanceof GitFailure ? new GitFailure('unfetched', error.message) : error;
    }
    return this.find(id);
  }

  async #repackIfScattered(): Promise<void> {
    const files = (await readdir(join(this.folder, 'objects/pack')).catch(ifMissing)) ?? [];
    if (files.filter((name) => name.endsWith('.pack')).length > MOST_PACKS)
      await this.run(['repack', '-a', '-d', '-l', '-q', '--keep-unreachable']);
  }
}

/**
 * Lends `use` the mirror of `origin`, which no other process touches meanwhile. If git fails on a mirror that was
 * there before, it is taken for damaged and made again.
 */
export async function withMirror<T>(
  remotes: Remotes,
  origin: Origin,
  sample: string,
  use: (mirror: Mirror) => Promise<T>,
): Promise<T> {
  const mirror = new Mirror(remotes, origin, sample);
  const { folder, shape } = mirror;
  return withCacheLock(remotes.invocation, folder, async () => {
    if (isIntact(folder, shape)) {
      markUsed(folder);
      const done = await use(mirror).then((result) => ({ result }), ifRefused);
      if (done) return done.result;
    }
    await discard(folder);
    createMirrorFolder(folder, shape);
    return use(mirror).catch((error: unknown) => {
      if (!(error instanceof GitFailure)) throw error;
      if (error.kind === 'unfetched') throw unreadable(origin, error);
      const message = `git cannot read ${origin.label} from ${origin.url}: ${error.message}`;
      throw failed('git-failed', message, 'Check that a fresh `git clone` of it works on this machine.');
    });
  });
}
