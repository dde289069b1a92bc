// The test server embeds Lite and takes commands over HTTP, so that one suite can drive the product on any runtime.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { build, Database } from '@lite/core';
import { Replicator } from '@lite/sync';

/** Each stands for one user's device: a database and its replicator. */
const devices = [];

const commands = {
  async open({ gateway, key }) {
    const db = key ? new (await import('@lite/encryption')).EncryptedDatabase(key) : new Database();
    return devices.push({ db, replicator: new Replicator(db, gateway) }) - 1;
  },
  put: ({ device, id, body }) => devices[device].db.put(id, body),
  get: ({ device, id }) => devices[device].db.get(id),
  delete: ({ device, id }) => devices[device].db.delete(id),
  ids: ({ device }) => devices[device].db.ids(),
  push: ({ device }) => devices[device].replicator.push(),
  pull: ({ device }) => devices[device].replicator.pull(),
  sync: ({ device }) => devices[device].replicator.sync(),
};

const name = ['bun', 'deno', 'node'].find((candidate) => process.versions[candidate]);
const runtime = `${name}@${process.versions[name]}`;

const { PORT = '8080', SHIPLANE_BIND: HOST = '127.0.0.1' } = process.env;
createServer(async (request, response) => {
  if (request.method === 'GET') return response.end(JSON.stringify({ runtime, build }));
  const command = request.url.slice(1);
  try {
    const result = await commands[command](await json(request));
    console.log(command, JSON.stringify(result));
    return response.end(JSON.stringify({ result }));
  } catch (error) {
    console.log(command, 'failed:', error.message);
    return response.writeHead(500).end(JSON.stringify({ error: error.message }));
  }
}).listen(Number(PORT), HOST, () => console.log(`Lite build ${build.number} on ${runtime}, at ${HOST}:${PORT}`));
