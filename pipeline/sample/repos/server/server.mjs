// The database server: one bucket of values by key. A journal on disk keeps it across restarts.
import { appendFileSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';

const JOURNAL = join(process.env.SHIPLANE_DATA ?? '.', 'bucket.jsonl');

/** { key, value, sequence } by key, in order of sequence. */
const bucket = new Map();
let last = 0;

function apply(entry) {
  bucket.delete(entry.key);
  bucket.set(entry.key, entry);
  last = entry.sequence;
}

const routes = {
  'GET /item': ({ key }) => bucket.get(key) ?? { key, sequence: 0 },
  /** Writes only if the item is still at the sequence number that the writer read. */
  'PUT /item': ({ key, sequence = '0' }, value) => {
    if ((bucket.get(key)?.sequence ?? 0) !== Number(sequence)) return { written: false };
    const entry = { key, value, sequence: last + 1 };
    appendFileSync(JOURNAL, `${JSON.stringify(entry)}\n`);
    apply(entry);
    return { written: true };
  },
  'GET /items': ({ since = '0' }) => [...bucket.values()].filter(({ sequence }) => sequence > Number(since)),
  'DELETE /items': () => {
    const removed = bucket.size;
    rmSync(JOURNAL, { force: true });
    bucket.clear();
    return { removed };
  },
};

if (existsSync(JOURNAL)) {
  for (const line of readFileSync(JOURNAL, 'utf8').split('\n').filter(Boolean)) apply(JSON.parse(line));
}

const { PORT = '8091', SHIPLANE_BIND: HOST = '127.0.0.1' } = process.env;
createServer(async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, 'http://localhost');
  const route = routes[`${request.method} ${pathname}`];
  if (!route) return response.writeHead(404).end('No such route');
  try {
    const body = request.method === 'PUT' ? await json(request) : undefined;
    return response.end(JSON.stringify(route(Object.fromEntries(searchParams), body)));
  } catch (error) {
    return response.writeHead(400).end(error.message);
  }
}).listen(PORT, HOST, () => console.log(`Listening on ${HOST}:${PORT} with ${bucket.size} items`));
