import { promisify } from 'node:util';
import { constants, crc32, deflateRaw } from 'node:zlib';

// A gzip member is a header, deflate blocks and a checksum. Runs of blocks that end on a byte and refer to nothing
// before them can be made apart, kept, and joined in any order.

const LEVEL = 4;
/** Input is cut at fixed places, so the output does not depend on how it arrived, and all cores can share one run. */
const SLICE = 2 ** 20;
const SLICES_AT_ONCE = 3;

/** What a compressor of one version and setting writes is the same each time. */
export const COMPRESSOR = `zlib ${process.versions.zlib} ${process.arch}, level ${LEVEL}, slices of ${SLICE}`;

/** The checksum and length of a run before compression. */
export interface Sum {
  crc: number;
  size: number;
}

export function deflateRun(bytes: Buffer): Promise<Buffer> {
  const chunkSize = Math.max(bytes.length >> 1, 1024);
  return promisify(deflateRaw)(bytes, { level: LEVEL, finishFlush: constants.Z_SYNC_FLUSH, chunkSize });
}

/** Slices are used again, because touching fresh memory costs more than copying into it. */
const spareSlices: Buffer[] = [];

/** Compresses a run on Node's thread pool, and hands the result to `output` in order. */
export class RunWriter {
  readonly sum: Sum = { crc: 0, size: 0 };
  readonly #pending: Promise<Buffer>[] = [];
  #slice: Buffer | undefined;
  #filled = 0;

  constructor(private readonly output: (bytes: Buffer) => Promise<unknown>) {}

  async write(...buffers: (Buffer | undefined)[]): Promise<void> {
    for (const bytes of buffers) {
      for (let done = 0; bytes && done < bytes.length; ) {
        this.#slice ??= spareSlices.pop() ?? Buffer.allocUnsafe(SLICE);
        const copied = bytes.copy(this.#slice, this.#filled, done);
        done += copied;
        this.#filled += copied;
        if (this.#filled < SLICE) continue;
        this.#compress();
        await this.#drain(SLICES_AT_ONCE - 1);
      }
    }
  }

  async end(): Promise<void> {
    this.#compress();
    await this.#drain(0);
  }

  #compress(): void {
    const slice = this.#slice;
    if (!slice) return;
    const bytes = slice.subarray(0, this.#filled);
    this.sum.crc = crc32(bytes, this.sum.crc);
    this.sum.size += bytes.length;
    this.#pending.push(deflateRun(bytes).finally(() => spareSlices.push(slice)));
    this.#slice = undefined;
    this.#filled = 0;
  }

  async #drain(left: number): Promise<void> {
    for (const slice of this.#pending.splice(0, this.#pending.length - left)) await this.output(await slice);
  }
}

/** With no name, no time and no operating system. */
export const GZIP_HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff]);

/** An empty last block, then the checksum and length of all the runs together. */
export function gzipTrailer(runs: readonly Sum[]): Buffer {
  const trailer = Buffer.from([3, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
  trailer.writeUInt32LE(runs.reduce(appendCrc, 0), 2);
  trailer.writeUInt32LE(runs.reduce((total, { size }) => total + size, 0) % 2 ** 32, 6);
  return trailer;
}

/** The CRC-32 of A then B is that of A times x^(8 × length of B), plus that of B, modulo the CRC's polynomial. */
function appendCrc(before: number, { crc, size }: Sum): number {
  let shifted = before;
  let power = 0x00800000; // x^8: the top bit is x^0.
  for (let bytes = size; bytes > 0; bytes = Math.floor(bytes / 2)) {
    if (bytes % 2 === 1) shifted = multiply(shifted, power);
    power = multiply(power, power);
  }
  return (shifted ^ crc) >>> 0;
}

function multiply(a: number, b: number): number {
  let product = 0;
  let term = b;
  for (let bit = 31; bit >= 0; bit--) {
    if ((a >>> bit) & 1) product ^= term;
    term = term & 1 ? (term >>> 1) ^ 0xedb88320 : term >>> 1;
  }
  return product;
}
