// A transport's own pipes, with no link on top, and a lossy way between two ports of this machine.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createNode, parseAddress, plugin } from 'peerbus';
import { expect, onTestFinished } from 'vitest';
import { ArqTransport } from '../../plugins/arq/index.js';
import { pattern } from './path.js';

/** `start` is `createNode`, or a simulation's `add`. */
export async function bare(dialect, start = closedWithTest) {
  @plugin()
  class Bare {
    readonly transport = new ArqTransport('Bare', dialect, {});
    cleanup() {
      return this.transport.close();
    }
  }
  const { transport } = (await start({ plugins: [Bare] })).get(Bare);
  return {
    context: transport.context,
    dial: (port: number, host = '127.0.0.1') =>
      transport.dial(parseAddress(`${dialect.scheme}://${host}:${port}`), new AbortController().signal),
    async listen() {
      const pipes = [];
      let onFirst: (pipe) => void;
      const first = new Promise((resolve) => {
        onFirst = resolve;
      });
      const address = parseAddress(`${dialect.scheme}://127.0.0.1:0`);
      const listener = await transport.listen(address, (pipe) => pipes.push(pipe) && onFirst(pipe));
      const { host, port } = parseAddress(listener.addresses[0]);
      return { host, port, pipes, first, listener };
    },
  };
}

async function closedWithTest(options) {
  const node = await createNode(options);
  onTestFinished(() => node.close());
  return node;
}

/** Resolves to all that is left in a pipe once it closes in order, and rejects if it fails. */
export function rest(pipe): Promise<Buffer> {
  const chunks = [];
  return new Promise((resolve, reject) =>
    pipe.attach({
      data: (chunk) => chunks.push(chunk),
      drain() {},
      close: (error) => (error ? reject(error) : resolve(Buffer.concat(chunks))),
    }),
  );
}

/** Sends `size` bytes to another implementation, whose output is `readable`, while that sends `pattern(size)`. */
export async function exchange(pipe, readable, size: number) {
  const chunks = [];
  let received = 0;
  const arrived = new Promise<void>((resolve) =>
    readable.on('data', (chunk) => {
      chunks.push(chunk);
      received += chunk.length;
      if (received >= size) resolve();
    }),
  );
  pipe.write([pattern(size, 1)]);
  const [theirs] = await Promise.all([pipe.read(size), arrived]);
  expect(pattern(size).equals(theirs)).toBe(true);
  expect(pattern(size, 1).equals(Buffer.concat(chunks))).toBe(true);
}

/** A port that stands for `port`. Of every 40 datagrams it drops one, repeats one, and lets one be overtaken. */
export async function lossy(port: number): Promise<number> {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 1 << 21 });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  let client: number;
  let count = 0;
  let held = [];
  socket.on('message', (bytes, from) => {
    if (from.port !== port) client = from.port;
    const send = () => socket.send(bytes, from.port === port ? client : port, '127.0.0.1');
    const place = ++count % 40;
    if (place === 20) return;
    if (place === 30) return void held.push(send);
    for (const each of [send, ...(place === 10 ? [send] : []), ...held]) each();
    held = [];
  });
  return socket.address().port;
}
