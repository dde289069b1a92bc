import { createHash, timingSafeEqual } from 'node:crypto';
import { BlockList, isIP } from 'node:net';
import { HttpError, type HttpRequest } from './http.js';

export const TOKEN_VARIABLE = 'SHIPLANE_SERVE_TOKEN';
export const INSTALL_VARIABLE = 'SHIPLANE_INSTALL_TOKEN';

/** A token that opens only `/feeds/`: one feed, or with no `feed` all of them. */
export interface InstallToken {
  token: string;
  feed?: string;
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(address: string): boolean {
  return isIP(address) !== 0 && LOOPBACK.check(address, isIP(address) === 6 ? 'ipv6' : 'ipv4');
}

/** Takes the same time whatever is given. Digests are compared so that the length does not show either. */
export function isSameSecret(given: string, expected: string): boolean {
  const digest = (value: string): Buffer => createHash('sha256').update(value).digest();
  return timingSafeEqual(digest(given), digest(expected));
}

/** Lets a request in: by a token if the server has one, and otherwise by the name that it calls the server. */
export function authorize(request: HttpRequest, token: string | undefined, installTokens: InstallToken[] = []): void {
  if (token === undefined) {
    requireLocalHostHeader(request);
    return;
  }
  const [first, name] = request.path;
  const forFeed = installTokens.filter(({ feed }) => first === 'feeds' && (feed === undefined || feed === name));
  const accepted = [token, ...forFeed.map((install) => install.token)];
  if (accepted.some((secret) => isSameSecret(readRequestToken(request), secret))) return;
  const wanted = forFeed.length > 0 ? "the feed's install token" : TOKEN_VARIABLE;
  const hint = `Send ${wanted} as a bearer token, or as the password with any user name.`;
  throw new HttpError(401, 'unauthorized', 'This server needs its token', hint, {
    'www-authenticate': 'Basic realm="Shiplane", charset="UTF-8"',
  });
}

/** Any web site can point its own name at 127.0.0.1, and its script could then read the archive as its own origin. */
function requireLocalHostHeader({ headers }: HttpRequest): void {
  const name = (headers.host ?? '').toLowerCase().replace(/:\d+$|[[\]]/g, '');
  if (isLoopback(name) || /(^|\.)localhost\.?$/.test(name)) return;
  const hint = `Use localhost or 127.0.0.1. To serve other names, set ${TOKEN_VARIABLE}.`;
  throw new HttpError(403, 'unknown-host', `This server does not answer to the name ${name}`, hint);
}

/** npm and scripts send a bearer token. A browser asks its user, and sends a name and a password. */
function readRequestToken({ headers }: HttpRequest): string {
  const [, scheme = '', value = ''] = /^(bearer|basic) +(\S+)$/i.exec(headers.authorization ?? '') ?? [];
  if (scheme.toLowerCase() !== 'basic') return value;
  const pair = Buffer.from(value, 'base64').toString();
  return pair.slice(pair.indexOf(':') + 1);
}
