import { once } from 'node:events';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';

export { startS3 } from '../../../scripts/s3-server.mjs';

/**
 * A proxy in front of the S3 server. `fault(request)` may answer with a status, `{ status, body }`,
 * 'stall', 'lose-reply' (the server acts, and the connection drops) or 'cut-body' (the reply stops halfway).
 */
export async function startS3Proxy(endpoint, fault) {
  const target = new URL(endpoint);
  const seen: string[] = [];
  const server = createServer((incoming, outgoing) => {
    seen.push(`${incoming.method} ${incoming.url}`);
    const choice = fault(incoming);
    if (choice === 'stall') return;
    if (typeof choice === 'number') {
      const code = choice === 409 ? 'ConditionalRequestConflict' : 'InternalError';
      incoming
        .resume()
        .on('end', () =>
          outgoing
            .writeHead(choice)
            .end(choice === 200 ? '' : `<Error><Code>${code}</Code><Message>Made up</Message></Error>`),
        );
      return;
    }
    if (choice?.status)
      return void incoming.resume().on('end', () => outgoing.writeHead(choice.status).end(choice.body));
    const { method, url: path, headers } = incoming;
    const forwarded = request({ host: target.hostname, port: target.port, method, path, headers }, async (reply) => {
      if (!choice) return reply.pipe(outgoing.writeHead(reply.statusCode!, reply.headers));
      const body = Buffer.concat(await reply.toArray());
      if (choice === 'lose-reply') return outgoing.destroy();
      return outgoing
        .writeHead(reply.statusCode!, reply.headers)
        .write(body.subarray(0, body.length >> 1), () => outgoing.destroy());
    });
    incoming.pipe(forwarded.on('error', () => outgoing.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}${target.pathname}`,
    seen,
    stop() {
      server.closeAllConnections();
      server.close();
    },
  };
}
