// The suite's way to the test server and the database server, at the addresses that Shiplane gives it.
const { SHIPLANE_TEST_SERVER_URL, SHIPLANE_GATEWAY_URL, SHIPLANE_SERVER_URL } = process.env;

async function send(command, args) {
  const request = { method: 'POST', body: JSON.stringify(args) };
  const { result, error } = await (await fetch(new URL(command, SHIPLANE_TEST_SERVER_URL), request)).json();
  if (error) throw new Error(error);
  return result;
}

export async function describeTestServer() {
  return (await fetch(SHIPLANE_TEST_SERVER_URL)).json();
}

/** A new, empty database inside the test server. With a `key` it is encrypted. */
export async function openDevice(key) {
  const device = await send('open', { gateway: SHIPLANE_GATEWAY_URL, key });
  const commands = ['put', 'get', 'delete', 'ids', 'push', 'pull', 'sync'];
  return Object.fromEntries(commands.map((name) => [name, (id, body) => send(name, { device, id, body })]));
}

/** A document's body as the database server holds it, read behind the gateway's back. */
export async function onServer(id) {
  const { value } = await (await fetch(new URL(`/item?key=${id}`, SHIPLANE_SERVER_URL))).json();
  return value?.body;
}
