import { createServer, request } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect } from 'node:net';
import { onTestFinished, vi } from 'vitest';
import { loopbackCertificate } from '../files/certificate.js';
import { listenOnLoopback } from './registry.js';

/** A proxy that tunnels to the loopback port that it is asked for, whatever the host. `plain` answers other requests. */
export async function startTunnel(plain?) {
  const tunnels: any[] = [];
  const server = createServer(plain).on('connect', (asked, socket) => {
    tunnels.push(asked.headers);
    const onward = connect(Number(asked.url!.split(':')[1]), '127.0.0.1', () =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n'),
    );
    for (const end of [socket, onward]) end.on('error', () => undefined);
    socket.pipe(onward).pipe(socket);
  });
  return { url: await listenOnLoopback(server), tunnels };
}

/** Puts TLS before a loopback server, and gives its address. Until the test ends, any certificate is taken. */
export async function secured(url) {
  vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
  onTestFinished(() => void vi.unstubAllEnvs());
  const { port, pathname } = new URL(url);
  const server = createSecureServer(loopbackCertificate(), (incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const forward = (reply) => reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers));
    incoming.pipe(request({ host: '127.0.0.1', port, method, path, headers }, forward));
  });
  return `${await listenOnLoopback(server, 'https')}${pathname.slice(1)}`;
}
