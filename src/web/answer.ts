import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

/** A response, as plain data. */
export interface Answer {
  status: number;
  headers?: OutgoingHttpHeaders;
  body?: string | Readable;
}

/** A request that is not served, and why. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly hint: string,
    readonly headers: OutgoingHttpHeaders = {},
  ) {
    super(message);
  }
}

export function notFound(message: string, hint = 'The builds are at /, and their files under /archive/.'): Refusal {
  return new Refusal(404, 'not-found', message, hint);
}

export function text(type: string, body: string): Answer {
  return { status: 200, headers: { 'content-type': `${type}; charset=utf-8` }, body };
}

export function json(document: object): Answer {
  return text('application/json', `${JSON.stringify(document, null, 2)}\n`);
}

export function redirect(location: string): Answer {
  return { status: 302, headers: { location }, body: '' };
}

/** Every answer starts from these. Only the dashboard's own pages widen the policy, to their own script and styles. */
const LOCKED_DOWN = {
  'cache-control': 'private, no-cache',
  'content-security-policy': "sandbox allow-downloads; default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

/** A body that fails midway takes the connection with it, so that the client cannot take it for complete. */
export async function send(response: ServerResponse, { status, headers, body }: Answer): Promise<void> {
  try {
    const length = typeof body === 'string' && { 'content-length': Buffer.byteLength(body) };
    response.writeHead(status, { ...LOCKED_DOWN, ...length, ...headers });
    if (typeof body === 'object') await pipeline(body, response);
    else response.end(body);
  } finally {
    if (typeof body === 'object') body.destroy();
  }
}
