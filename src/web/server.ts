import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { badInput, EXIT, errnoOf, messageOf, ShiplaneError, toShiplaneError } from '../core/errors.js';
import { ASSETS } from '../views/html/assets/assets.js';
import { renderErrorPage } from '../views/html/layout.js';
import { authorize } from './access.js';
import { serveArchive } from './archive.js';
import { askFeeds, readPage, showBoard, showBuild, showLog } from './dashboard.js';
import { serveFeed } from './feeds.js';
import {
  accepts,
  HttpError,
  type HttpRequest,
  type HttpResponse,
  jsonResponse,
  notFoundError,
  pageResponse,
  readNumberParameter,
  readRequest,
  redirectResponse,
  sendResponse,
  textResponse,
} from './http.js';
import type { Site } from './site.js';
import { handleWebhook } from './webhook.js';

/** Serves the site on the first of `ports` that is free. */
export async function listen(site: Site, address: string, ports: readonly number[]): Promise<Server> {
  const server = createServer((request, response) => void handleRequest(site, request, response));
  for (const port of ports) {
    try {
      await once(server.listen(port, address), 'listening');
      return server.on('error', (error) => site.emit({ type: 'warning', message: `serve: ${error.message}` }));
    } catch (error) {
      if (errnoOf(error) === 'EADDRINUSE') continue;
      const hint = 'Give --host an address of this machine, and --port a port that this user may open.';
      throw badInput('cannot-listen', `Cannot listen on port ${port} of ${address}: ${messageOf(error)}`, hint);
    }
  }
  throw badInput('port-in-use', `Port ${ports[0]} of ${address} is in use`, 'Choose another one with --port.');
}

export async function close(server: Server): Promise<void> {
  server.close().closeAllConnections();
  await once(server, 'close');
}

async function handleRequest(site: Site, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const warn = (error: unknown): void => {
    const hungUp = ['ERR_STREAM_PREMATURE_CLOSE', 'ERR_STREAM_UNABLE_TO_PIPE'].includes(errnoOf(error) ?? '');
    if (!hungUp && error !== request.errored) site.emit({ type: 'warning', message: toShiplaneError(error).message });
  };
  const result = await routeRequest(site, request).catch((thrown: unknown) => {
    const error = toHttpError(site, thrown);
    if (error.status >= 500) warn(thrown);
    const page = renderError(site, request, error);
    return { ...page, status: error.status, headers: { ...page.headers, ...error.headers } };
  });
  await sendResponse(response, result).catch((error: unknown) => {
    warn(error);
    response.destroy();
  });
}

const STATUS_BY_CODE: Record<string, number> = { 'unknown-build': 404, 'unknown-line': 404, 'ambiguous-build': 409 };

function toHttpError({ secrets }: Site, thrown: unknown): HttpError {
  if (thrown instanceof HttpError) return thrown;
  // This may come before the token is checked, so an unexpected error's message goes to the operator alone.
  if (!(thrown instanceof ShiplaneError))
    return new HttpError(500, 'unexpected', 'The server could not answer', 'The output of `shiplane serve` says why.');
  const status = STATUS_BY_CODE[thrown.code] ?? (thrown.exitCode === EXIT.unfinished ? 503 : 500);
  return new HttpError(status, thrown.code, secrets.mask(thrown.message), secrets.mask(thrown.hint));
}

/** A page for a browser, JSON for a program, and plain text for curl and for a request that was not authorized. */
function renderError({ config }: Site, request: IncomingMessage, error: HttpError): HttpResponse {
  const { status, code, message, hint } = error;
  // npm prints `error` if it is text.
  if (request.url?.startsWith('/feeds/')) return jsonResponse({ error: `${message}. ${hint}` });
  if (request.url?.startsWith('/api/') || accepts(request, 'application/json'))
    return jsonResponse({ error: { code, message, hint } });
  const authorized = status >= 404 && !request.url?.startsWith('/webhook');
  return authorized && accepts(request, 'text/html')
    ? pageResponse(renderErrorPage(config.product, status, message, hint))
    : textResponse('text/plain', `${message}\n${hint}\n`);
}

async function routeRequest(site: Site, incoming: IncomingMessage): Promise<HttpResponse> {
  const request = readRequest(incoming);
  const [first, ...rest] = request.path;
  // GitHub cannot send the token, and may come through a tunnel of any name. Its signature stands for both.
  if (first === 'webhook' && rest.length === 0) return handleWebhook(site.webhook, request);
  authorize(request, site.token, site.installTokens);
  if (request.method !== 'GET' && request.method !== 'HEAD') {
    const hint = 'Builds and feeds change only through the shiplane command.';
    throw new HttpError(405, 'read-only', 'This server is read-only', hint, { allow: 'GET, HEAD' });
  }
  const [second, third] = rest;
  if (first === '' && rest.length === 0) return showBoard(site, request);
  if (first === 'builds' && !second) {
    const query = request.query.get('build')?.trim();
    return redirectResponse(query ? `/builds/${encodeURIComponent(query)}` : '/');
  }
  if (first === 'builds' && second && !third) return showBuild(site, request, second);
  if (first === 'builds' && second && third === 'logs') return showLog(site, second, rest.slice(2).join('/'));
  if (first === 'api' && second === 'builds' && rest.length <= 2) return serveApi(site, request, third);
  if (first === 'api' && second === 'feeds' && rest.length === 1) return jsonResponse(await askFeeds(site));
  if (first === 'archive') return rest.length === 0 ? redirectResponse('/archive/') : serveArchive(site, request, rest);
  if (first === 'feeds') return serveFeed(site, request, second ?? '', rest.slice(1));
  if (first === 'assets') return serveAsset(rest.join('/'));
  throw notFoundError(`There is no page /${request.path.join('/')}`);
}

async function serveApi(site: Site, request: HttpRequest, build?: string): Promise<HttpResponse> {
  const page = { limit: readNumberParameter(request, 'limit', 100), ...readPage(request) };
  return jsonResponse(site.secrets.maskAll(await (build ? site.status(build, page.line) : site.listBuilds(page))));
}

function serveAsset(name: string): HttpResponse {
  const asset = Object.values(ASSETS).find(({ url }) => url === `/assets/${name}`);
  if (!asset) throw notFoundError(`There is no asset ${name}`, 'Load the page again.');
  return textResponse(asset.type, asset.content, { 'cache-control': 'private, max-age=31536000, immutable' });
}
