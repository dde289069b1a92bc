import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { listenOnLoopback } from '../services/registry.js';

/** `hook.answer(body)` gives the status, or 0 to hang up. `take()` gives what was accepted since it was last called. */
export async function startWebhook() {
  const accepted: any[] = [];
  const hook = { url: '', answer: (_body): number => 200, take: () => accepted.splice(0) };
  const server = createServer(async (request, response) => {
    const body = await json(request);
    const status = hook.answer(body);
    if (status === 200) accepted.push(body);
    if (status === 0) response.destroy();
    else response.writeHead(status, { location: '/login' }).end(`Cannot POST ${request.url}`);
  });
  hook.url = `${await listenOnLoopback(server)}services/T0/B0/s3cretPart`;
  return hook;
}
