import type { ScrapedSource } from '../ledger/facts.js';
import { readArtifact } from '../store/artifacts.js';
import type { Store } from '../store/store.js';
import type { PinnedProject } from './pins.js';
import type { Ownership } from './tarball.js';

/** A project as a build has it. */
export interface ScrapedProject {
  name: string;
  path: string;
  url: string;
  groups: string[];
  /** As the manifest wrote it. */
  revision: string;
  commit: string;
  /** Whether the manifest held it at a commit or a tag, rather than following a branch. */
  pinned: boolean;
}

/** What a source tarball holds. Part of the store's format. */
export interface Contents {
  /** A repository with no commits has an empty `commit`. */
  projects: ScrapedProject[];
  ownership: Ownership;
}

export function scrapedProject({ name, path, url, groups, revision, commit = '', ref }: PinnedProject): ScrapedProject {
  return {
    name,
    path,
    url,
    groups,
    revision,
    commit,
    pinned: commit !== '' && (ref?.startsWith('refs/tags/') ?? true),
  };
}

/** An imported source has no list of contents. */
export async function readContents(store: Store, { contents }: ScrapedSource): Promise<Contents | undefined> {
  return contents && JSON.parse((await readArtifact(store, contents)).toString());
}
