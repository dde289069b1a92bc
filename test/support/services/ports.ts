import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { acceptsConnections } from '../../../src/stages/functional/services/ports.js';

/** A server for tests. `/pid` and `/env` tell of it, and `/exit` ends it. */
export const SERVER = `
import { createServer } from 'node:http';
createServer((request, response) => {
  console.log('asked', request.url);
  if (request.url === '/exit') process.exit(7);
  response.end(JSON.stringify(request.url === '/env' ? process.env : process.pid));
}).listen(process.env.PORT, process.env.SHIPLANE_BIND, () => console.log('listening'));
`;

export function isListening(port) {
  return acceptsConnections({ address: '127.0.0.1', port: Number(port) });
}

/** Below the ports that Shiplane and the system hand out, so that nothing takes it before the test does. */
export async function unusedPort() {
  for (;;) {
    const port = randomInt(2000, 6000);
    if (!(await isListening(port))) return port;
  }
}

/** A server of the test's own, which counts the requests that it gets. */
export async function strangerOnPort() {
  const requests: string[] = [];
  const server = createServer((request, response) => {
    requests.push(request.url!);
    response.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { port: (server.address() as any).port, requests, close: () => server.close() };
}
