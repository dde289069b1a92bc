import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Refusal } from './answer.js';

/** A request, as the routes see it. */
export interface Asked {
  method: string;
  /** The decoded parts of the path. A path that ends in `/` has an empty last part. */
  path: string[];
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  /** The scheme, host and port under which the client reached the server. */
  origin: string;
  body: AsyncIterable<Buffer>;
}

/** Splits the path before it decodes it, and resolves no `..`: a part is always one name, whatever it holds. */
export function readRequest(request: IncomingMessage): Asked {
  const { method = 'GET', url = '', headers } = request;
  const [, path, query] = /^\/([^?]*)(?:\?(.*))?$/s.exec(url) ?? [];
  // The host ends up in commands that people paste into a shell.
  const plainHost = /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/i.test(headers.host ?? '');
  if (path === undefined || !plainHost) throw malformed();
  const scheme = headers['x-forwarded-proto'] === 'https' ? 'https' : 'http';
  return {
    method,
    path: path.split('/').map(decode),
    query: new URLSearchParams(query),
    headers,
    origin: `${scheme}://${headers.host}`,
    body: request,
  };
}

function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw malformed();
  }
}

function malformed(): Refusal {
  return new Refusal(400, 'bad-request', 'The address is malformed', 'Check its host name and its % escapes.');
}

/** A query parameter that takes a whole number from 1 to `max`. */
export function numberIn({ query }: Asked, name: string, max = 999_999_999): number | undefined {
  const value = query.get(name);
  if (value === null) return undefined;
  if (/^\d+$/.test(value) && Number(value) >= 1 && Number(value) <= max) return Number(value);
  throw new Refusal(400, 'bad-request', `"${name}" must be a whole number from 1 to ${max}`, 'Correct the address.');
}

export function accepts({ headers }: Pick<Asked, 'headers'>, type: 'text/html' | 'application/json'): boolean {
  return headers.accept?.includes(type) ?? false;
}
