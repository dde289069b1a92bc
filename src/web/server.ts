import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { badInput, EXIT, errnoOf, explain, messageOf, ShiplaneError } from '../errors.js';
import { type Answer, json, Refusal, send, text } from './answer.js';
import { problemPage } from './pages/problem.js';
import { accepts, readRequest } from './request.js';
import { route } from './routes.js';
import type { Site } from './site.js';

/** Serves the site on the first of `ports` that is free. */
export async function listen(site: Site, address: string, ports: readonly number[]): Promise<Server> {
  const server = createServer((request, response) => void handle(site, request, response));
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

async function handle(site: Site, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const warn = (error: unknown): void => {
    const hungUp = ['ERR_STREAM_PREMATURE_CLOSE', 'ERR_STREAM_UNABLE_TO_PIPE'].includes(errnoOf(error) ?? '');
    if (!hungUp && error !== request.errored) site.emit({ type: 'warning', message: explain(error).message });
  };
  let answer: Answer;
  try {
    answer = await route(site, readRequest(request));
  } catch (error) {
    const refusal = refusalFor(site, error);
    if (refusal.status >= 500) warn(error);
    answer = describe(site, request, refusal);
  }
  await send(response, answer).catch((error: unknown) => {
    warn(error);
    response.destroy();
  });
}

const STATUS_BY_CODE = new Map([
  ['unknown-build', 404],
  ['ambiguous-build', 409],
]);

function refusalFor({ secrets }: Site, thrown: unknown): Refusal {
  if (thrown instanceof Refusal) return thrown;
  // This may come before the token is checked, so what nobody foresaw is told to the operator alone.
  if (!(thrown instanceof ShiplaneError))
    return new Refusal(500, 'unexpected', 'The server could not answer', 'The output of `shiplane serve` says why.');
  const status = STATUS_BY_CODE.get(thrown.code) ?? (thrown.exitCode === EXIT.unfinished ? 503 : 500);
  return new Refusal(status, thrown.code, secrets.mask(thrown.message), secrets.mask(thrown.hint));
}

/** A page for a browser, JSON for a program, and plain words for curl and for whoever has not been let in. */
function describe({ config }: Site, request: IncomingMessage, refusal: Refusal): Answer {
  const { status, code, message, hint, headers } = refusal;
  const form = (): Answer => {
    // npm prints `error` if it is text.
    if (request.url?.startsWith('/feeds/')) return json({ error: `${message}. ${hint}` });
    if (request.url?.startsWith('/api/') || accepts(request, 'application/json'))
      return json({ error: { code, message, hint } });
    const admitted = status >= 404 && !request.url?.startsWith('/webhook');
    return admitted && accepts(request, 'text/html')
      ? problemPage(config.product, refusal)
      : text('text/plain', `${message}\n${hint}\n`);
  };
  const answer = form();
  return { ...answer, status, headers: { ...answer.headers, ...headers } };
}
