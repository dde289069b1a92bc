import { createHash } from 'node:crypto';
import { once } from 'node:events';
import type { OutgoingHttpHeaders } from 'node:http';
import { posix } from 'node:path';
import { pipeline, type Readable, Transform } from 'node:stream';
import { type Artifact, openArtifact } from '../../store/artifacts.js';
import { damaged } from '../../store/json.js';
import type { ByteRange } from '../../store/store.js';
import { type Answer, notFound, Refusal } from '../answer.js';
import type { Asked } from '../request.js';
import type { Site } from '../site.js';
import { recordedFiles } from './checksums.js';
import { headersFor } from './file-types.js';
import { rangeOf } from './range.js';

/** Sends a file of the store, or part of it. Gives `undefined` if there is no such file. */
export async function download(site: Site, asked: Asked, key: string): Promise<Answer | undefined> {
  const found = await site.shelf.get(key);
  if (!found) return undefined;
  found.body.destroy();
  const { size } = found;
  const recorded = (await recordedFiles(site.store, key)).get(key);
  if (recorded && recorded.size !== size)
    throw damaged(site.store, key, `it has ${size} bytes, and was stored with ${recorded.size}`);

  const etag = `"${recorded?.sha256 ?? createHash('sha256').update(found.tag).digest('base64url')}"`;
  const { 'if-none-match': cached, 'if-range': resumed = etag, range: wanted } = asked.headers;
  if (cached?.includes(etag)) return { status: 304, headers: { etag } };
  const range = resumed === etag ? rangeOf(wanted, size) : 'whole';
  if (range === 'unsatisfiable') {
    const headers = { 'content-range': `bytes */${size}` };
    throw new Refusal(416, 'bad-range', `The file has only ${size} bytes`, 'Ask for a range inside it.', headers);
  }

  const part = range === 'whole' ? undefined : range;
  const length = part ? part.end - part.start + 1 : size;
  const headers = {
    ...headersFor(posix.basename(key)),
    ...(recorded && checksumHeaders(recorded)),
    ...(part && { 'content-range': `bytes ${part.start}-${part.end}/${size}` }),
    'accept-ranges': 'bytes',
    'content-length': length,
    etag,
  };
  const status = part ? 206 : 200;
  if (asked.method === 'HEAD') return { status, headers };
  const body = recorded && length === size ? await openChecked(site, recorded) : await open(site, key, found.tag, part);
  return { status, headers, body };
}

function checksumHeaders({ sha256 }: Artifact): OutgoingHttpHeaders {
  return { 'x-checksum-sha256': sha256, 'repr-digest': `sha-256=:${Buffer.from(sha256, 'hex').toString('base64')}:` };
}

async function open({ shelf }: Site, key: string, tag: string, part: ByteRange | undefined): Promise<Readable> {
  const found = await shelf.get(key, part);
  if (found?.tag === tag) return found.body;
  found?.body.destroy();
  throw notFound(`${key} was just changed or removed`, 'Ask for it again.');
}

/**
 * The digest is known only at the end, so the last chunk is held back until then. A damaged file of one chunk gets an
 * error for an answer, and a longer one falls short of its length.
 */
async function openChecked({ store }: Site, artifact: Artifact): Promise<Readable> {
  let held: Buffer | undefined;
  const delayed = new Transform({
    transform(chunk: Buffer, _encoding, done) {
      const earlier = held;
      held = chunk;
      done(null, earlier);
    },
    flush: (done) => done(null, held),
  });
  // Whoever reads `delayed` gets the error.
  pipeline(await openArtifact(store, artifact), delayed, () => undefined);
  await once(delayed, 'readable');
  return delayed;
}
