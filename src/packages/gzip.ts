import { pipeline, Readable } from 'node:stream';
import { createGzip } from 'node:zlib';
import { ByteReader } from './byte-reader.js';

const SLICE = 2 ** 20;
const OS_FIELD = 9;
const UNKNOWN_OS = 0xff;

/** Compresses to bytes that depend neither on how the input is cut into chunks nor on the operating system. */
export async function* gzip(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  // Errors reach the reader through the last stream, so the callback has nothing to do.
  const output = pipeline(
    Readable.from(slices(input), { highWaterMark: 2 }),
    createGzip({ chunkSize: SLICE / 4 }),
    () => {},
  );
  let first = true;
  for await (const chunk of output) {
    if (first) chunk[OS_FIELD] = UNKNOWN_OS;
    first = false;
    yield chunk;
  }
}

/** zlib's output can vary with the sizes of its writes, and each write is a trip to another thread. */
async function* slices(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const reader = new ByteReader(input);
  try {
    for (let slice = await reader.take(SLICE); slice.length > 0; slice = await reader.take(SLICE)) yield slice;
  } finally {
    await reader.close();
  }
}
