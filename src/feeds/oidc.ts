import { failed } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import { NPMJS } from '../packages/npmjs.js';
import { Connection } from './connection.js';
import { describeResponse, isSuccess, parseJsonBody } from './http.js';
import { escapeName } from './registry.js';

/** Whether this is a GitHub Actions job with `id-token: write`. */
export function canRequestGitHubIdToken(env: Env): boolean {
  return Boolean(env.ACTIONS_ID_TOKEN_REQUEST_URL && env.ACTIONS_ID_TOKEN_REQUEST_TOKEN);
}

/** Whether this CI job can get an OIDC token for a registry. GitLab and CircleCI provide it in `NPM_ID_TOKEN`. */
export function hasOidcIdentity(env: Env, registry = NPMJS): boolean {
  return getIdToken(env, registry) !== undefined || canRequestGitHubIdToken(env);
}

export function getOidcAudience(registry: string): string {
  return `npm:${new URL(registry).hostname}`;
}

/** `NPM_ID_TOKEN`, unless it was made for another registry: whoever receives it could publish there with it. */
function getIdToken(env: Env, registry: string): string | undefined {
  const token = env.NPM_ID_TOKEN?.trim();
  if (!token) return undefined;
  // A token that is not a JWT has no audience to check, and npmjs would not accept it.
  if (!/^[^.]+\.[^.]+\.[^.]*$/.test(token)) return token;
  return [decodeJwtClaims(token).aud].flat().includes(getOidcAudience(registry)) ? token : undefined;
}

export function decodeJwtClaims(token: string): Record<string, unknown> {
  return parseJsonBody({ text: Buffer.from(token.split('.')[1] ?? '', 'base64url').toString() });
}

/** Fetches the OIDC token that identifies this workflow to `audience`. */
export async function fetchGitHubIdToken({ invocation, npm }: Connection, audience: string): Promise<string> {
  const { env, secrets } = invocation;
  const url = new URL(env.ACTIONS_ID_TOKEN_REQUEST_URL ?? '');
  url.searchParams.append('audience', audience);
  const headers = { authorization: `Bearer ${env.ACTIONS_ID_TOKEN_REQUEST_TOKEN}`, accept: 'application/json' };
  const tokenService = new Connection(invocation, npm, "GitHub's token service");
  const response = await tokenService.send({ method: 'GET', url, headers });
  const { value } = parseJsonBody(response);
  if (!isSuccess(response) || typeof value !== 'string') {
    const message = `GitHub gave this job no identity token (${describeResponse(response)})`;
    throw failed('oidc-refused', message, 'Give the job the permission `id-token: write`.');
  }
  secrets.add(value);
  return value;
}

export type OidcExchangeResult = { outcome: 'trusted'; token: string } | { outcome: 'refused'; reason: string };

/** Exchanges the job's OIDC token for a short-lived registry token that can only publish one package. */
export async function exchangeOidcToken(
  { connection, url }: { connection: Connection; url: string },
  name: string,
): Promise<OidcExchangeResult> {
  const { env, secrets } = connection.invocation;
  const identity = getIdToken(env, url) ?? (await fetchGitHubIdToken(connection, getOidcAudience(url)));
  const response = await connection.send({
    method: 'POST',
    url: new URL(`/-/npm/v1/oidc/token/exchange/package/${escapeName(name)}`, url),
    headers: { authorization: `Bearer ${identity}`, accept: 'application/json' },
  });
  const { token } = parseJsonBody(response);
  if (!isSuccess(response) || typeof token !== 'string')
    return { outcome: 'refused', reason: describeResponse(response) };
  secrets.add(token);
  return { outcome: 'trusted', token };
}
