// A source past 4 GiB, where a size no longer fits 32 bits. No disk has to hold it.
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { crc32, createGunzip } from 'node:zlib';
import { expect, test } from 'vitest';
import { deflateRun, GZIP_HEADER, gzipTrailer } from '../../src/source/archive/gzip.js';
import { createClient } from '../../src/store/s3/client.js';
import { writeIf } from '../../src/store/s3/upload.js';
import { listenOnLoopback } from '../support/services/registry.js';

const MEBIBYTE = Buffer.alloc(2 ** 20, 'lite');
const COUNT = 4200;
const SIZE = COUNT * MEBIBYTE.length;

async function lengthOf(stream) {
  let length = 0;
  for await (const chunk of stream) length += chunk.length;
  return length;
}

test('a tarball that is joined from over 4 GiB is sound gzip', async () => {
  const run = await deflateRun(MEBIBYTE);
  const trailer = gzipTrailer(Array(COUNT).fill({ crc: crc32(MEBIBYTE), size: MEBIBYTE.length }));
  const joined = Readable.from([GZIP_HEADER, ...Array(COUNT).fill(run), trailer]);
  expect(await lengthOf(joined.pipe(createGunzip({ chunkSize: 2 ** 20 })))).toBe(SIZE);
});

test('a stream of over 4 GiB goes to S3 in parts, with only a few of them in memory', async () => {
  const seen = { read: 0, received: 0, mostAhead: 0, completed: '' };
  // The S3 server of the other tests keeps an upload in memory, so this one only counts.
  const server = createServer(async (request, response) => {
    if (request.method === 'HEAD') return response.writeHead(404).end();
    if (request.method === 'POST') {
      seen.completed = (await request.toArray()).join('');
      return response.end('<Result><UploadId>one</UploadId><ETag>"whole"</ETag></Result>');
    }
    const length = await lengthOf(request);
    seen.received += length;
    return response.writeHead(200, { etag: '"part"' }).end();
  });
  const location = {
    kind: 's3',
    url: 's3://builds',
    endpoint: await listenOnLoopback(server),
    forcePathStyle: true,
  } as const;
  const client = createClient(location, { AWS_ACCESS_KEY_ID: 'key', AWS_SECRET_ACCESS_KEY: 'secret' });
  function* source() {
    for (; seen.read < SIZE; seen.read += MEBIBYTE.length) {
      seen.mostAhead = Math.max(seen.mostAhead, seen.read - seen.received);
      yield MEBIBYTE;
    }
  }

  const tag = await writeIf(client, { Bucket: 'builds', Key: 'source' }, Readable.from(source()), { IfNoneMatch: '*' });
  expect([tag, seen.received, seen.completed.match(/<Part>/g)?.length]).toEqual(['"whole"', SIZE, COUNT / 8]);
  expect(seen.mostAhead).toBeLessThan(64 * 2 ** 20);
});
