import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { badInput } from '../errors.js';
import { GitFailure, type GitOptions } from './git.js';
import type { Mirror } from './mirror.js';
import { objectsOf } from './mirror-folder.js';
import { unreadable } from './remotes.js';

/** A partial clone that is read in place lacks the files that it never checked out. Its remote has them. */
export async function fillInPartialClone(mirror: Mirror, commit: string): Promise<void> {
  if (!mirror.shape.borrowed || !isPartial(mirror.shape.borrowed)) return;
  const listed = await mirror.run(['rev-list', '--objects', '--no-walk', '--missing=print', commit]);
  const input = listed.match(/(?<=^\?)\w+$/gm)?.join('\n');
  if (!input) return;
  const { url } = mirror.origin;
  if (objectsOf(url) === mirror.shape.borrowed) {
    const message = `${url}, where ${mirror.origin.label} is read from, is a partial clone that lacks some of its files`;
    throw badInput('partial-clone', message, 'Name the repository that it was cloned from, or a full clone.');
  }
  // Told of the commits that are here, the server would take their files to be here too.
  const config: GitOptions['config'] = [['fetch.negotiationAlgorithm', 'noop']];
  const args = ['fetch', '--progress', '--no-tags', '--no-write-fetch-head', '--stdin', '--', url];
  await mirror.download(url, args, { config, input }).catch((error: unknown) => {
    throw error instanceof GitFailure ? unreadable(mirror.origin, error) : error;
  });
}

/** Whether an object folder is that of a clone made with `--filter`. */
function isPartial(objects: string): boolean {
  const packs = join(objects, 'pack');
  return existsSync(packs) && readdirSync(packs).some((name) => name.endsWith('.promisor'));
}
