import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { failed } from '../errors.js';
import { oneLine } from '../text.js';
import type { Route } from './route.js';

const REPLY_LIMIT = 256 * 2 ** 20;
const DOWNLOAD_LIMIT = 2 ** 30;

/** A body that is too large to hold in memory. `chunks` may be called again for a retry. */
export interface StreamedBody {
  length: number;
  chunks(): AsyncIterable<Uint8Array | string>;
}

export interface Request {
  method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  url: URL;
  headers?: Record<string, string | undefined>;
  /** JSON. */
  body?: string | StreamedBody;
  /** Takes the body of a 200 reply, which is then not kept. */
  sink?(chunks: AsyncIterable<Buffer>): Promise<void>;
}

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  text: string;
}

/** A fault that may pass by itself: no reply, a broken one, or one that says to come back. */
export class Setback extends Error {
  constructor(
    reason: string,
    readonly retryAfter?: number,
  ) {
    super(reason);
  }
}

/** A request on which no byte moved for too long. */
export class Stall extends Setback {}

/** Sends one request and reads its reply. It gives up when no byte has moved for `patience` milliseconds. */
export async function exchange(route: Route, request: Request, patience: number, signal: AbortSignal): Promise<Reply> {
  const { method, url, body } = request;
  const length = typeof body === 'string' ? Buffer.byteLength(body) : body?.length;
  const headers = { ...request.headers, 'content-length': length, 'content-type': body && 'application/json' };
  const outgoing = route(url, {
    method,
    headers: Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== undefined)),
  });
  let incoming: IncomingMessage | undefined;
  let stop: (reason: unknown) => void = () => undefined;
  const replied = new Promise<IncomingMessage>((resolve, reject) => {
    stop = (reason) => {
      reject(reason);
      (incoming ?? outgoing).destroy(reason instanceof Error ? reason : undefined);
    };
    outgoing.on('response', resolve).on('error', reject);
  });
  const timer = setTimeout(() => stop(new Stall(`no answer for ${Math.round(patience / 1000)}s`)), patience);
  const abort = (): void => stop(signal.reason);
  signal.addEventListener('abort', abort);

  async function upload(): Promise<void> {
    if (typeof body !== 'object') return void outgoing.end(body);
    for await (const chunk of body.chunks()) {
      if (outgoing.destroyed) return;
      await new Promise((sent) => outgoing.write(chunk, sent));
      timer.refresh();
    }
    outgoing.end();
  }

  async function* download(from: IncomingMessage, limit: number): AsyncGenerator<Buffer> {
    let size = 0;
    for await (const chunk of from) {
      timer.refresh();
      size += chunk.length;
      if (size > limit) throw failed('too-large', `${url} is over ${limit / 2 ** 20} MiB`, "Check the feed's url.");
      yield chunk;
    }
  }

  try {
    upload().catch(stop);
    incoming = await replied;
    const reply = { status: incoming.statusCode ?? 0, headers: incoming.headers, text: '' };
    if (request.sink && reply.status === 200) await request.sink(download(incoming, DOWNLOAD_LIMIT));
    else reply.text = await textOf(download(incoming, REPLY_LIMIT), reply.headers);
    return reply;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', abort);
    // A registry may refuse before it has the whole body.
    if (!outgoing.writableEnded || !incoming?.complete) outgoing.destroy();
  }
}

async function textOf(chunks: AsyncIterable<Buffer>, headers: IncomingHttpHeaders): Promise<string> {
  const parts: Buffer[] = [];
  for await (const chunk of chunks) parts.push(chunk);
  const bytes = Buffer.concat(parts);
  if (headers['content-encoding'] !== 'gzip' || bytes.length === 0) return bytes.toString();
  const plain = await promisify(gunzip)(bytes, { maxOutputLength: REPLY_LIMIT }).catch(() => {
    throw new Setback('a reply that is not the gzip that it claims to be');
  });
  return plain.toString();
}

/** The reply as a JSON object, or an empty one. */
export function jsonOf({ text }: Reply): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}

/** `403: you may not publish here`, from JSON, HTML or plain text. */
export function describeReply(reply: Reply): string {
  const { error, message, reason } = jsonOf(reply);
  const said = [message, reason, error].find((text) => typeof text === 'string') ?? reply.text.slice(0, 4096);
  const plain = oneLine(said.replace(/<(style|script)\b.*?<\/\1>|<[^>]*>/gis, ' ')).replace(/ +/g, ' ');
  return plain && plain !== '{}' ? `${reply.status}: ${plain.slice(0, 240)}` : String(reply.status);
}

export function isSuccess({ status }: Reply): boolean {
  return status >= 200 && status < 300;
}
