import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:tls';
import { Tls } from 'peerbus/tls';
import { expect, onTestFinished, test } from 'vitest';
import { streamOver } from '../../plugins/tls/pipe-stream.js';
import { node } from '../platform/back-ends.js';
import { toHex } from '../support/vectors.js';
import { handshakeBehaviour } from './handshake-behaviour.js';
import { endpoint, PROLOGUE, readerOf, secured, wires } from './wire.js';

handshakeBehaviour(Tls);

/** Dials `listener` with a bare TLS client. */
function dial(listener, options = {}) {
  const [near, far] = wires();
  const securing = listener.secure(far, 'listener');
  securing.catch(() => {});
  const socket = connect({ socket: streamOver(near), rejectUnauthorized: false, ...options });
  onTestFinished(() => void socket.destroy());
  return { socket, securing };
}

test('serves a client that follows the documented steps', async () => {
  const [client, listener] = [await endpoint(Tls), await endpoint(Tls)];
  const { socket, securing } = dial(listener);
  const [greeting] = await once(socket, 'data');
  const exported = (purpose: string) => socket.exportKeyingMaterial(32, `EXPORTER-peerbus-${purpose}`, PROLOGUE);
  expect(socket.getProtocol()).toBe('TLSv1.3');
  expect(greeting[0]).toBe(greeting.length - 1);
  expect(client.check(exported('listener'), greeting.subarray(1)).id).toBe(listener.id);

  const proof = client.prove(exported('dialer'));
  socket.write(Buffer.concat([Uint8Array.of(proof.length), proof]));
  expect((await securing).exportKey('a', 40)).toEqual(node.expand(exported('key'), 'a', 40));
});

test("shows a well-formed certificate, which does not hold the node's key", async () => {
  const listener = await endpoint(Tls);
  const { socket } = dial(listener);
  await once(socket, 'secureConnect');
  const certificate = new X509Certificate(socket.getPeerCertificate().raw);
  expect(certificate.verify(certificate.publicKey)).toBe(true);
  expect(toHex(certificate.raw)).not.toContain(listener.id);
});

test("refuses the listener's own proof, sent back to it", async () => {
  const { socket, securing } = dial(await endpoint(Tls));
  socket.pipe(socket);
  await expect(securing).rejects.toMatchObject({ code: 'HANDSHAKE_FAILED' });
});

test('refuses TLS 1.2', async () => {
  const { socket, securing } = dial(await endpoint(Tls), { maxVersion: 'TLSv1.2' });
  socket.on('error', () => {});
  await expect(securing).rejects.toThrow(/unsupported protocol/);
});

test('resumes no session', async () => {
  const listener = await endpoint(Tls);
  const [session] = await once(dial(listener).socket.resume(), 'session');
  const { socket } = dial(listener, { session });
  await once(socket, 'secureConnect');
  expect(socket.isSessionReused()).toBe(false);
});

test('back-pressure and pause pass through', async () => {
  const { channels, ends } = await secured(Tls);
  const [writer, reader] = channels.map(({ pipe }) => readerOf(pipe));
  const bytes = Buffer.alloc(300_000, 'some text');
  channels[1].pipe.pause();
  ends[0].hasRoom = false;
  expect(channels[0].pipe.write([bytes])).toBe(false);
  ends[0].makeRoom();
  await expect.poll(() => writer.drain.mock.calls.length, { timeout: 30_000 }).toBe(1);
  channels[0].pipe.write([bytes]);
  await expect.poll(() => ends[1].throttled, { timeout: 30_000 }).toBe(true);
  expect(reader.bytes()).toHaveLength(0);

  channels[0].pipe.end();
  channels[1].pipe.resume();
  expect(await reader.closed).toBeUndefined();
  expect(reader.bytes().equals(Buffer.concat([bytes, bytes]))).toBe(true);
});
