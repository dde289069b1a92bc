import { readFile } from 'node:fs/promises';
import { Agent, type ClientRequest, type RequestOptions, request } from 'node:http';
import type { AgentOptions } from 'node:https';
import { badInput, messageOf } from '../errors.js';
import type { Env } from '../invocation.js';
import { checkProxy, proxyVariable } from '../proxy.js';
import type { NpmConfig } from './npm-config.js';

/** Opens requests to one origin. */
export type Route = (url: URL, options: RequestOptions) => ClientRequest;

const POOL = { keepAlive: true, maxSockets: 16 };

/** The way to an embedded feed, which no proxy could reach. */
export function directRoute(): Route {
  const agent = new Agent(POOL);
  return (url, options) => request(url, { ...options, agent });
}

/** The way that npm would take to `url`: through its proxy, trusting its authorities, showing its certificate. */
export async function routeTo(url: URL, npm: NpmConfig, env: Env): Promise<Route> {
  const secure = url.protocol === 'https:';
  const proxy = proxyFor(url, npm, env);
  if (!secure && !proxy) return directRoute();
  const protocol = secure ? await import('node:https') : { Agent, request };
  const tls = secure ? await tlsSettings(url, npm) : {};
  const noProxy = npm.list('noproxy').join(',') || proxyVariable(env, 'no_proxy');
  const agent = proxy
    ? (await import('@npmcli/agent')).getAgent(url, { ...POOL, ...tls, proxy, noProxy })
    : new protocol.Agent({ ...POOL, ...tls });
  const identity = secure && proxy ? await identityCheck(url) : {};
  return (target, options) => protocol.request(target, { ...options, ...tls, ...identity, agent });
}

/** In a tunnel to an IP address, the agent would check the certificate against "localhost". */
async function identityCheck({ hostname }: URL): Promise<AgentOptions> {
  const { checkServerIdentity } = await import('node:tls');
  return { checkServerIdentity: (_host, cert) => checkServerIdentity(hostname.replace(/^\[|\]$/g, ''), cert) };
}

function proxyFor(url: URL, npm: NpmConfig, env: Env): string | undefined {
  const written = [npm.text('https-proxy'), npm.text('proxy')].find((value) => value && value !== 'false');
  const names =
    url.protocol === 'https:' ? (['https_proxy'] as const) : (['https_proxy', 'http_proxy', 'proxy'] as const);
  const proxy = written ?? names.map((name) => proxyVariable(env, name)).find(Boolean);
  return proxy && checkProxy(proxy);
}

async function tlsSettings(url: URL, npm: NpmConfig): Promise<AgentOptions> {
  const cafile = npm.path('cafile');
  const ca = cafile ? [await readPem(cafile, 'cafile')] : npm.list('ca').map((pem) => pem.replaceAll('\\n', '\n'));
  const client = npm.certificateFor(url.href);
  return {
    ...(npm.text('strict-ssl') === 'false' && { rejectUnauthorized: false }),
    ...(ca.length > 0 && { ca }),
    ...(client && { cert: await readPem(client.cert, 'certfile'), key: await readPem(client.key, 'keyfile') }),
  };
}

async function readPem(file: string, setting: string): Promise<string> {
  return readFile(file, 'utf8').catch((error) => {
    const message = `npm's ${setting} cannot be read: ${messageOf(error)}`;
    throw badInput('bad-npmrc', message, `Correct \`${setting}\` in your .npmrc.`);
  });
}
