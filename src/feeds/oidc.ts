import { failed } from '../errors.js';
import type { Env } from '../invocation.js';
import { Connection } from './connection.js';
import { describeReply, isSuccess, jsonOf } from './exchange.js';
import { escapeName, type Registry } from './registry.js';

/** Whether this is a GitHub Actions job with `id-token: write`. */
export function canAskGitHub(env: Env): boolean {
  return Boolean(env.ACTIONS_ID_TOKEN_REQUEST_URL && env.ACTIONS_ID_TOKEN_REQUEST_TOKEN);
}

/** Whether the CI system vouches for this job. GitLab and CircleCI do so in `NPM_ID_TOKEN`. */
export function hasIdentity(env: Env): boolean {
  return Boolean(env.NPM_ID_TOKEN) || canAskGitHub(env);
}

/** GitHub's signed statement, for `audience` alone, of which workflow this is. */
export async function gitHubIdentity({ invocation, npm }: Connection, audience: string): Promise<string> {
  const { env, secrets } = invocation;
  const url = new URL(env.ACTIONS_ID_TOKEN_REQUEST_URL ?? '');
  url.searchParams.append('audience', audience);
  const headers = { authorization: `Bearer ${env.ACTIONS_ID_TOKEN_REQUEST_TOKEN}`, accept: 'application/json' };
  const reply = await new Connection(invocation, npm, "GitHub's token service").send({ method: 'GET', url, headers });
  const { value } = jsonOf(reply);
  if (!isSuccess(reply) || typeof value !== 'string') {
    const message = `GitHub gave this job no identity token (${describeReply(reply)})`;
    throw failed('oidc-refused', message, 'Give the job the permission `id-token: write`.');
  }
  secrets.add(value);
  return value;
}

export type Exchanged = { outcome: 'trusted'; token: string } | { outcome: 'refused'; reason: string };

/** Trades the job's identity for a short-lived token that may publish one package, and do nothing else. */
export async function exchangeIdentity({ connection, url }: Registry, name: string): Promise<Exchanged> {
  const { env, secrets } = connection.invocation;
  const identity = env.NPM_ID_TOKEN || (await gitHubIdentity(connection, `npm:${new URL(url).hostname}`));
  const reply = await connection.send({
    method: 'POST',
    url: new URL(`/-/npm/v1/oidc/token/exchange/package/${escapeName(name)}`, url),
    headers: { authorization: `Bearer ${identity}`, accept: 'application/json' },
  });
  const { token } = jsonOf(reply);
  if (!isSuccess(reply) || typeof token !== 'string') return { outcome: 'refused', reason: describeReply(reply) };
  secrets.add(token);
  return { outcome: 'trusted', token };
}
