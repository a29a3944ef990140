import { once } from 'node:events';
import { createServer } from 'node:net';
import { TLSSocket } from 'node:tls';
import { configure, createNode } from 'peerbus';
import { Nats } from 'peerbus/nats';
import { expect, onTestFinished, test } from 'vitest';
import { loopbackCertificate } from '../support/certificate.js';

/** A node that listens through a stand-in for a server, which insists on TLS and answers pings. */
async function through(host: string, credentials: { cert: string; key: string }) {
  const server = createServer((socket) => {
    socket.on('error', () => {}).write('INFO {"version":"2.10.0","tls_required":true,"max_payload":1048576}\r\n');
    const secure = new TLSSocket(socket, { isServer: true, ...credentials }).on('error', () => {});
    secure.on('data', (chunk) => secure.write('PONG\r\n'.repeat(String(chunk).split('PING').length - 1)));
  });
  onTestFinished(() => void server.close());
  await once(server.listen(0, host), 'listening');
  return createNode({
    listen: `nats://${host}:${server.address().port}`,
    plugins: [configure(Nats, { tls: { ca: credentials.cert } })],
    logger: false,
  });
}

test('a server that is given by its IP address needs a certificate for that address', async () => {
  await using node = await through('127.0.0.1', loopbackCertificate('nats.example'));
  expect(node.addresses).toHaveLength(1);
});

// Elsewhere, loopback has only one address.
test.runIf(process.platform === 'linux')('a certificate for localhost is not one for any IP address', async () => {
  await expect(through('127.0.0.2', loopbackCertificate())).rejects.toThrow('does not match');
});
