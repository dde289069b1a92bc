import { createHash } from 'node:crypto';
import { once } from 'node:events';
import type { OutgoingHttpHeaders } from 'node:http';
import { posix } from 'node:path';
import { pipeline, type Readable, Transform } from 'node:stream';
import { ignoreDamaged } from '../core/errors.js';
import { readBuild } from '../ledger/builds.js';
import { findArtifacts } from '../ledger/facts.js';
import { buildFolder, parseBuildFolder } from '../ledger/keys.js';
import { readFacts } from '../ledger/ledger.js';
import { type Artifact, openArtifact } from '../store/artifacts.js';
import { storeDamagedError } from '../store/json.js';
import { type ByteRange, isValidKey, type Store } from '../store/store.js';
import { HttpError, type HttpRequest, type HttpResponse, notFoundError } from './http.js';
import type { Site } from './site.js';

/** Sends a file of the store, or part of it. Gives `undefined` if there is no such file. */
export async function serveFile(site: Site, request: HttpRequest, key: string): Promise<HttpResponse | undefined> {
  const found = await site.publicStore.get(key);
  if (!found) return undefined;
  found.body.destroy();
  const { size } = found;
  const recorded = (await readRecordedArtifacts(site.store, key)).get(key);
  if (recorded && recorded.size !== size)
    throw storeDamagedError(site.store, key, `it has ${size} bytes, and was stored with ${recorded.size}`);

  const etag = `"${recorded?.sha256 ?? createHash('sha256').update(found.tag).digest('base64url')}"`;
  const { 'if-none-match': cached, 'if-range': resumed = etag, range: wanted } = request.headers;
  if (cached?.includes(etag)) return { status: 304, headers: { etag } };
  const range = resumed === etag ? parseRangeHeader(wanted, size) : 'whole';
  if (range === 'unsatisfiable') {
    const headers = { 'content-range': `bytes */${size}` };
    throw new HttpError(416, 'bad-range', `The file has only ${size} bytes`, 'Ask for a range inside it.', headers);
  }

  const part = range === 'whole' ? undefined : range;
  const length = part ? part.end - part.start + 1 : size;
  const headers = {
    ...getContentHeaders(posix.basename(key)),
    ...(recorded && checksumHeaders(recorded)),
    ...(part && { 'content-range': `bytes ${part.start}-${part.end}/${size}` }),
    'accept-ranges': 'bytes',
    'content-length': length,
    etag,
  };
  const status = part ? 206 : 200;
  if (request.method === 'HEAD') return { status, headers };
  if (recorded && length === size) return { status, headers, body: await openWithDigestCheck(site, recorded) };
  const again = await site.publicStore.get(key, part);
  if (again?.tag === found.tag) return { status, headers, body: again.body };
  again?.body.destroy();
  throw notFoundError(`${key} was just changed or removed`, 'Ask for it again.');
}

function checksumHeaders({ sha256 }: Artifact): OutgoingHttpHeaders {
  return { 'x-checksum-sha256': sha256, 'repr-digest': `sha-256=:${Buffer.from(sha256, 'hex').toString('base64')}:` };
}

/**
 * The digest is known only at the end, so the last chunk is held back until then. A damaged file of one chunk gets an
 * error response, and a longer one ends before its Content-Length.
 */
async function openWithDigestCheck({ store }: Site, artifact: Artifact): Promise<Readable> {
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

/**
 * What a `Range` header asks of a file. HTTP lets a server send the whole file for a header that it does not support:
 * a malformed one, or one with several ranges.
 */
export function parseRangeHeader(header: string | undefined, size: number): ByteRange | 'whole' | 'unsatisfiable' {
  const [, first = '', last = ''] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? '') ?? [];
  if (first === '' && last === '') return 'whole';
  const start = first === '' ? Math.max(0, size - Number(last)) : Number(first);
  const end = first === '' || last === '' ? Infinity : Number(last);
  if (end < start) return 'whole';
  return start < size ? { start, end: Math.min(end, size - 1) } : 'unsatisfiable';
}

/** The stored report brings its own styles and images. The sandbox stops its script, forms and redirects. */
const STORED_PAGE_CSP =
  "sandbox allow-downloads; default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";

/** XML and SVG can carry script, so they show as the text that they are. */
const INLINE_TYPES: [RegExp, OutgoingHttpHeaders][] = [
  [/\.(log|txt|md|xml|svg|info|lcov|ya?ml)$/i, { 'content-type': 'text/plain; charset=utf-8' }],
  [/\.json$/i, { 'content-type': 'application/json; charset=utf-8' }],
  [/\.html?$/i, { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': STORED_PAGE_CSP }],
  [/\.png$/i, { 'content-type': 'image/png' }],
  [/\.jpe?g$/i, { 'content-type': 'image/jpeg' }],
];

/** The headers that tell a browser whether to show a stored file or to save it, and under what name. */
function getContentHeaders(name: string): OutgoingHttpHeaders {
  const shown = INLINE_TYPES.find(([pattern]) => pattern.test(name))?.[1];
  return {
    'content-type': /\.t?gz$/i.test(name) ? 'application/gzip' : 'application/octet-stream',
    ...shown,
    'content-disposition': `${shown ? 'inline' : 'attachment'}; ${formatFilenameParameters(name)}`,
  };
}

/** A plain name for curl, and the exact one for browsers (RFC 6266). */
function formatFilenameParameters(name: string): string {
  const plain = name.replace(/[^\w.~+@ -]/g, '_');
  const exact = encodeURIComponent(name).replace(/['()*]/g, (character) => `%${character.charCodeAt(0).toString(16)}`);
  return `filename="${plain}"${plain === name ? '' : `; filename*=UTF-8''${exact}`}`;
}

/** What the ledger records of the files of the build in whose folder `path` lies, by key. */
export async function readRecordedArtifacts(store: Store, path: string): Promise<Map<string, Artifact>> {
  // Whoever repairs a damaged ledger needs to see its files.
  const records = await readBuildRecords(store, path).catch(ignoreDamaged);
  return new Map(findArtifacts(records).map((artifact) => [artifact.key, artifact]));
}

async function readBuildRecords(store: Store, path: string): Promise<unknown[]> {
  const named = parseBuildFolder(path);
  if (!named || !isValidKey(buildFolder(named))) return [];
  const build = await readBuild(store, named.product, named.number);
  return build?.version === named.version ? [build, await readFacts(store, build)] : [];
}
