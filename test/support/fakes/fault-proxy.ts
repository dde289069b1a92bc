import { createServer, request as httpRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { listenOnLoopback } from '../services/registry.js';

export function reply(status, body: any = {}, headers = {}) {
  const plain = typeof body === 'string' || body instanceof Buffer;
  return { status, headers, body: Buffer.from(plain ? body : JSON.stringify(body)) };
}

/**
 * Stands in front of a registry and records each request. `proxy.fault(request, forward)` decides what the client
 * gets: a `reply(…)`, `'reset'`, `'stall'`, or nothing for the registry's own answer. `forward()` lets the registry
 * act, and gives that answer. `prefix` puts the registry under a path, such as `/repository/npm`.
 */
export async function startFaultProxy(target: string, { prefix = '' } = {}) {
  const proxy = {
    url: '',
    requests: [] as any[],
    fault: (_request, _forward): any => undefined,
    /** The names of the packages that were sent, in order. */
    publishes: () => proxy.requests.filter((request) => request.isPublish).map((request) => request.name),
  };
  const server = createServer(async (incoming, outgoing) => {
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const request = describe(incoming, body, prefix);
    proxy.requests.push(request);
    let forwarded;
    const forward = () => (forwarded ??= send(target, request, prefix));
    const answer = incoming.url!.startsWith(`${prefix}/`)
      ? ((await proxy.fault(request, forward)) ?? (await forward()))
      : reply(404);
    if (answer === 'reset') incoming.socket.resetAndDestroy();
    else if (answer !== 'stall') outgoing.writeHead(answer.status, answer.headers).end(answer.body);
  });
  proxy.url = `${(await listenOnLoopback(server)).slice(0, -1)}${prefix}/`;
  return proxy;
}

function describe({ method, url, headers }, body, prefix) {
  const path = url.slice(prefix.length);
  const plain = decodeURIComponent(path.split('?')[0]);
  const name = /^(?:\/-\/(?:.*\/)?package)?\/((?:@[^/]+\/)?[^/-][^/]*)/.exec(plain)?.[1];
  const isDocument = plain === `/${name}`;
  return {
    method,
    path,
    headers,
    body,
    name,
    isPackument: method === 'GET' && isDocument,
    isPublish: method === 'PUT' && isDocument && body.includes('"content_type"'),
    isTarball: method === 'GET' && plain.endsWith('.tgz'),
  };
}

async function send(target, { method, path, headers, body }, prefix) {
  const incoming: any = await new Promise((resolve, reject) => {
    const options = { method, headers: { ...headers, 'accept-encoding': 'identity', 'content-length': body.length } };
    httpRequest(target.slice(0, -1) + path, options, resolve)
      .on('error', reject)
      .end(body);
  });
  const type = incoming.headers['content-type'] ?? 'text/plain';
  const bytes = await buffer(incoming);
  const home = `//${headers.host}`;
  const moved = type.includes('json') ? bytes.toString().replaceAll(`${home}/`, `${home}${prefix}/`) : bytes;
  return reply(incoming.statusCode, moved, { 'content-type': type });
}
