import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import type { AddressInfo, Server, Socket } from 'node:net';
import { Common, Mainnet } from '@ethereumjs/common';
import { type Peer, RLPx } from '@ethereumjs/devp2p';
import { RLP } from '@ethereumjs/rlp';
import { oneToOne } from './one-to-one.js';
import { pump } from './pump.js';
import type { Connection, Count, Stack } from './stack.js';

const snappy: { compress(bytes: Uint8Array): Uint8Array } = createRequire(import.meta.url)('snappyjs');
const [DATA, ECHO, ECHOED] = [0, 1, 2];

/** The same capability as in `rlpx.ts`, written as the library's own are, but without their logging. */
class Bench {
  static count: Count = () => {};
  readonly socket: Socket;
  private readonly waiting = new Map<number, (payload: Uint8Array) => void>();
  private lastId = 0;

  constructor(
    _version: number,
    peer: Peer,
    private readonly sendFrame: (code: number, data: Uint8Array) => void,
  ) {
    this.socket = Reflect.get(peer, '_socket');
    // The library writes a frame's header and body apart, and so would wait 40 ms for an acknowledgement.
    this.socket.setNoDelay(true);
  }

  send(code: number, value: Uint8Array | (number | Uint8Array)[]): void {
    if (this.socket.writableCorked === 0) {
      this.socket.cork();
      process.nextTick(() => this.socket.uncork());
    }
    this.sendFrame(code, snappy.compress(RLP.encode(value)));
  }

  echo(payload: Uint8Array): Promise<Uint8Array> {
    this.lastId = (this.lastId % 0xffffff) + 1;
    this.send(ECHO, [this.lastId, payload]);
    return new Promise((resolve) => this.waiting.set(this.lastId, resolve));
  }

  _handleMessage(code: number, data: Uint8Array): void {
    const value = RLP.decode(data);
    if (code === DATA) {
      Bench.count(value.length);
      return;
    }
    const [id, payload] = value as [Uint8Array, Uint8Array];
    if (code === ECHO) {
      this.send(ECHOED, [id, payload]);
      return;
    }
    const number = id.reduce((sum, digit) => sum * 256 + digit, 0);
    this.waiting.get(number)?.(payload);
    this.waiting.delete(number);
  }
}

function start(): RLPx {
  // The class that the library's types ask for is not exported, and it calls nothing but `_handleMessage`.
  const capabilities = [{ name: 'bench', version: 1, length: 3, constructor: Bench as never }];
  // Its pongs wait behind a flood, for longer than the default allows.
  return new RLPx(randomBytes(32), { common: new Common({ chain: Mainnet }), capabilities, timeout: 600_000 });
}

async function serve(count: Count): Promise<string> {
  Bench.count = count;
  const rlpx = start();
  const server: Server = Reflect.get(rlpx, '_server');
  server.prependListener('connection', (socket) => socket.setNoDelay(true));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `${Buffer.from(rlpx.id).toString('hex')}:${(server.address() as AddressInfo).port}`;
}

async function connect(rlpx: RLPx, address: string): Promise<Connection> {
  const [id = '', port] = address.split(':');
  const added = new Promise<Peer>((resolve) => rlpx.events.once('peer:added', resolve));
  await rlpx.connect({ id: Buffer.from(id, 'hex'), address: '127.0.0.1', tcpPort: Number(port) });
  Reflect.get(rlpx, '_peers').get(id).setNoDelay(true);
  const peer = await added;
  const bench = peer.getProtocols()[0] as unknown as Bench;
  const { socket } = bench;
  const write = (payload: Uint8Array): boolean => {
    bench.send(DATA, payload);
    return socket.writableLength < 256 * 1024;
  };
  return {
    flood: pump([{ write, drained: () => (socket.writableNeedDrain ? once(socket, 'drain') : undefined) }]),
    echo: (payload) => bench.echo(payload),
    request: (payload) => bench.echo(payload),
    close(): Promise<unknown> {
      peer.disconnect();
      // The library would linger for 2 s.
      return once(socket.end(), 'close');
    },
  };
}

/** @ethereumjs/devp2p, with Nagle's algorithm off and each tick's frames in one write. */
export const stack: Stack = oneToOne(serve, async () => connect.bind(undefined, start()));
