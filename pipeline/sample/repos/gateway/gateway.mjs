// The sync gateway: it speaks the replication protocol to devices, and keeps their revisions on the database server.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

const { pageSize } = JSON.parse(readFileSync(process.argv[2], 'utf8'));
const { PORT = '4984', SHIPLANE_BIND: HOST = '127.0.0.1', SHIPLANE_SERVER_URL = 'http://127.0.0.1:8091' } = process.env;

async function askServer(path, query, options) {
  const response = await fetch(new URL(`${path}?${new URLSearchParams(query)}`, SHIPLANE_SERVER_URL), options);
  if (!response.ok) throw new Error(`The server answered ${response.status}`);
  return response.json();
}

/** Takes a revision only if it descends from the one it has. The device resolves any other as a conflict. */
async function accept(revision) {
  const { value: current, sequence } = await askServer('/item', { key: revision.id });
  if (current && (current.rev === revision.rev || current.history.includes(revision.rev))) return 'known';
  if (current && !revision.history.includes(current.rev)) return 'rejected';
  const write = { method: 'PUT', body: JSON.stringify(revision) };
  const { written } = await askServer('/item', { key: revision.id, sequence }, write);
  return written ? 'stored' : accept(revision);
}

const routes = {
  'GET /health': async () => ({ documents: (await askServer('/items', {})).length }),
  'GET /changes': async ({ since = '0' }) => {
    const items = await askServer('/items', { since });
    const page = items.slice(0, pageSize);
    const last = page.at(-1)?.sequence ?? Number(since);
    return { revisions: page.map(({ value }) => value), last, more: items.length > page.length };
  },
  'POST /revisions': async (_query, request) => {
    const ids = { stored: [], known: [], rejected: [] };
    for (const revision of await json(request)) ids[await accept(revision)].push(revision.id);
    return ids;
  },
};

createServer(async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, 'http://localhost');
  const route = routes[`${request.method} ${pathname}`];
  try {
    if (route) response.end(JSON.stringify(await route(Object.fromEntries(searchParams), request)));
    else response.writeHead(404).end('No such route');
  } catch (error) {
    response.writeHead(502).end(error.message);
  }
  console.log(request.method, request.url, response.statusCode);
}).listen(PORT, HOST, () => console.log(`Listening on ${HOST}:${PORT}, in front of ${SHIPLANE_SERVER_URL}`));
