import { badInput } from '../errors.js';
import type { ManifestFiles } from '../manifest/files.js';
import { LIMITS, pastLimit } from '../manifest/limits.js';
import { withMirror } from './mirror.js';
import { Poll, type Question, unknownRevision } from './poll.js';
import type { Remotes } from './remotes.js';

/** The files of a manifest repository, as they are at its revision now. */
export async function openManifestRepository(remotes: Remotes, question: Question): Promise<ManifestFiles> {
  const tip = await new Poll(remotes, [question]).ask(question);
  if (tip.kind === 'empty') throw unknownRevision(question, 'The repository has no commits. Push the manifest.');
  const label = (name: string): string => `${question.url}@${question.revision}:${name}`;

  const read = (name: string): Promise<Buffer | undefined> =>
    withMirror(remotes, question, tip.id, async (mirror) => {
      const commit = await mirror.obtain(tip);
      if (!commit) throw unknownRevision(question);
      // Manifest repositories often keep default.xml as a link to the current release's file.
      const output = mirror.stream(['cat-file', '--batch', '--follow-symlinks'], { input: `${commit}:${name}\n` });
      const chunks: Buffer[] = [];
      let size = 0;
      for await (const chunk of output) {
        chunks.push(chunk);
        size += chunk.length;
        if (size > LIMITS.bytes + 128) throw pastLimit(label(name), 'it is larger than 16 MiB');
      }
      return blobIn(Buffer.concat(chunks), label(name));
    });
  return { label, read };
}

function blobIn(reply: Buffer, label: string): Buffer | undefined {
  const heading = reply.toString('utf8', 0, reply.indexOf('\n'));
  if (/^[0-9a-f]+ blob \d+$/.test(heading)) return reply.subarray(heading.length + 1, -1);
  if (heading.endsWith(' missing')) return undefined;
  throw badInput('bad-path', `The manifest ${label} is not a file of that repository`, 'Give the path of a file.');
}
