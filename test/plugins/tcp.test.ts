import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { createNode, parseAddress } from 'peerbus';
import { StreamPipe } from 'peerbus/tcp';
import { expect, onTestFinished, test } from 'vitest';

/** A pipe, and the bare socket at its far end. */
async function pipeToSocket() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const pipe = new StreamPipe(connect(server.address().port, '127.0.0.1'), 'tcp://127.0.0.1:1');
  const [socket] = await once(server, 'connection');
  server.close();
  onTestFinished(() => void socket.destroy());
  return { pipe, socket };
}

const closeOf = (pipe: StreamPipe) => new Promise((close) => pipe.attach({ data() {}, drain() {}, close }));

test('end delivers all that was written, though the far end is still sending and this end had paused', async () => {
  const { pipe, socket } = await pipeToSocket();
  let received = 0;
  socket.on('data', (chunk) => {
    received += chunk.length;
  });
  socket.write(new Uint8Array(10 << 20));
  pipe.pause();
  expect(pipe.write([new Uint8Array(10 << 20), new Uint8Array(10 << 20)])).toBe(false);
  pipe.end();
  const [error] = await Promise.all([closeOf(pipe), once(socket, 'close')]);
  expect([error, received]).toEqual([undefined, 20 << 20]);
});

test('a write that asks its caller to wait is followed by a drain', async () => {
  const { pipe, socket } = await pipeToSocket();
  const drained = new Promise((resolve) => pipe.attach({ data() {}, drain: () => resolve('drain'), close: resolve }));
  expect(pipe.write([new Uint8Array(32 << 20)])).toBe(false);
  socket.resume();
  expect(await drained).toBe('drain');
});

test('a reset is reported to the reader, and later writes are ignored', async () => {
  const { pipe, socket } = await pipeToSocket();
  pipe.write([Uint8Array.of(1)]);
  await once(socket, 'data');
  socket.resetAndDestroy();
  expect(await closeOf(pipe)).toMatchObject({ code: 'ECONNRESET' });
  expect(pipe.write([Uint8Array.of(1)])).toBe(true);
});

test('a wildcard stands for the interfaces, loopback last, and an IPv4 peer is shown as IPv4', async (context) => {
  const hasIpv6 = Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => address === '::1'));
  if (!hasIpv6) context.skip('this machine has no IPv6 loopback');
  await using listener = await createNode({ listen: '[::]:0', logger: false });
  const addresses = listener.addresses.map(parseAddress);
  expect(addresses.map(({ host }) => host).slice(-2)).toEqual(['127.0.0.1', '::1']);
  for (const [host, shown] of [
    ['127.0.0.1', /127\.0\.0\.1:/],
    ['[::1]', /\[::1\]:/],
  ]) {
    await using dialer = await createNode();
    await dialer.connect(`${host}:${addresses[0].port}`);
    expect(listener.peers.get(dialer.id).address).toMatch(shown);
  }
});

test('a host name is dialed, and each failure says what to do', async () => {
  const failure = (code: string, words: string) => ({ code, message: expect.stringContaining(words) });
  await using listener = await createNode({ listen: '127.0.0.1:0', logger: false });
  await using dialer = await createNode();
  const { port } = parseAddress(listener.addresses[0]);
  expect((await dialer.connect(`localhost:${port}`)).id).toBe(listener.id);
  await expect(createNode({ listen: `127.0.0.1:${port}` })).rejects.toMatchObject(failure('LISTEN_FAILED', 'in use'));
  await expect(createNode({ listen: 'tcp://127.0.0.1' })).rejects.toMatchObject(failure('BAD_ADDRESS', 'no port'));
  await expect(dialer.connect('127.0.0.1:0')).rejects.toMatchObject(failure('BAD_ADDRESS', 'no port'));
  await listener.close();
  await expect(dialer.connect(`127.0.0.1:${port}`)).rejects.toMatchObject(failure('DIAL_FAILED', 'Nothing listens'));
});
