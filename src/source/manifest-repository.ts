import { badInput } from '../core/errors.js';
import type { ManifestFiles } from '../manifest/reader.js';
import { MANIFEST_LIMITS, manifestLimitError } from '../manifest/xml.js';
import { ignoreGitFailure } from './git/git.js';
import { Mirror, withMirror } from './git/mirror.js';
import { type RefQuery, RefResolver, unknownRevisionError } from './git/poll.js';
import type { Remotes } from './git/remotes.js';

/** The files of a manifest repository, as they are at its revision now, and the ref that the revision names. */
export async function openManifestRepository(
  remotes: Remotes,
  query: RefQuery,
): Promise<ManifestFiles & { ref?: string }> {
  const { commit: id, ref } = await new RefResolver(remotes, [query]).resolve(query);
  if (!id) throw unknownRevisionError(query, 'The repository has no commits. Push the manifest.');
  const label = (name: string): string => `${query.url}@${query.revision}:${name}`;

  const fetchAndRead = (name: string): Promise<Buffer | undefined> =>
    withMirror(remotes, query, id, async (mirror) => {
      const commit = await mirror.ensureCommit({ id, ref });
      if (!commit) throw unknownRevisionError(query);
      return readBlob(mirror, `${commit}:${name}`, label(name));
    });
  // The last poll has nearly always left the commit in the mirror, and reading takes no lock.
  const cached = new Mirror(remotes, query, id);
  const read = async (name: string): Promise<Buffer | undefined> =>
    (await readBlob(cached, `${id}:${name}`, label(name)).catch(ignoreGitFailure)) ?? fetchAndRead(name);
  return { label, read, ref };
}

async function readBlob(mirror: Mirror, object: string, label: string): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  // Manifest repositories often keep default.xml as a link to the current release's file.
  for await (const chunk of mirror.stream(['cat-file', '--batch', '--follow-symlinks'], { input: `${object}\n` })) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > MANIFEST_LIMITS.bytes + 128) throw manifestLimitError(label, 'it is larger than 16 MiB');
  }
  const output = Buffer.concat(chunks);
  const header = output.toString('utf8', 0, output.indexOf('\n'));
  if (/^[0-9a-f]+ blob \d+$/.test(header)) return output.subarray(header.length + 1, -1);
  if (header.endsWith(' missing')) return undefined;
  throw badInput('bad-path', `The manifest ${label} is not a file of that repository`, 'Give the path of a file.');
}
