import { timingSafeEqual } from 'node:crypto';
import type { Header } from '@matrixai/quic/native/types.js';
import type { DatagramSocket, Endpoint, Pipe } from '../../src/core.js';
import type { QuicContext } from './context.js';
import { ID_SIZE, PACKET_SIZE } from './library.js';
import { addressOf, QuicPipe, withoutZone } from './quic-pipe.js';

const LONG_HEADER = 0x80;
const QUIC_V1 = 1;
/** A dialer must pad its first datagram to this, so that no answer to it is an amplification. */
const MIN_INITIAL = 1200;
const TOKEN_LIFE = 10_000;
const TIME_SIZE = 8;
const KEY_SIZE = 32;

/** A listening socket. It keeps nothing for a dialer until a Retry has proven that dialer's address. */
export class Server {
  /** By this end's connection id. */
  private readonly pipes = new Map<string, QuicPipe>();
  readonly #key: Uint8Array;
  private isListening = true;
  /** Set by `bind`, before any packet can come. */
  private socket!: DatagramSocket;

  private constructor(
    private readonly context: QuicContext,
    private readonly accept: (pipe: Pipe) => void,
  ) {
    this.#key = context.random.bytes(KEY_SIZE);
  }

  static async bind(context: QuicContext, local: Endpoint, accept: (pipe: Pipe) => void): Promise<Server> {
    const server = new Server(context, accept);
    server.socket = await context.datagrams.bind(local, (packet, from) => server.take(packet, from));
    return server;
  }

  get local(): Endpoint {
    return this.socket.local;
  }

  /** The socket stays until its last connection has ended. */
  stop(): Promise<void> {
    this.isListening = false;
    return this.closeIfUnused();
  }

  private async closeIfUnused(): Promise<void> {
    if (!this.isListening && this.pipes.size === 0) await this.socket.close();
  }

  private take(packet: Uint8Array, from: Endpoint): void {
    const isLong = ((packet[0] ?? 0) & LONG_HEADER) !== 0;
    // A long header has a version and the id's length before the id.
    const id = hex(isLong ? packet.subarray(6, 6 + (packet[5] ?? 0)) : packet.subarray(1, 1 + ID_SIZE));
    const pipe = this.pipes.get(id);
    if (pipe) pipe.take(packet, from);
    else if (isLong && this.isListening && packet.length >= MIN_INITIAL) this.greet(packet, from);
  }

  private greet(packet: Uint8Array, from: Endpoint): void {
    const { quiche, config, clock } = this.context;
    let pipe: QuicPipe;
    let header: Header;
    try {
      header = quiche.Header.fromSlice(packet, ID_SIZE);
      const originalId = this.screen(header, from);
      if (!originalId) return;
      const [local, remote] = [withoutZone(this.local), withoutZone(from)];
      const connection = quiche.Connection.accept(header.dcid, originalId, local, remote, config);
      pipe = new QuicPipe(connection, this.socket, from, clock, 'listener');
    } catch {
      // It is no QUIC.
      return;
    }
    const id = hex(header.dcid);
    this.pipes.set(id, pipe);
    const released = pipe.gone.then(() => {
      this.pipes.delete(id);
      return this.closeIfUnused();
    });
    this.context.keep(pipe, released);
    pipe.take(packet, from);
    this.accept(pipe);
  }

  /** Returns the id that a dialer first used, if it has come back with a good token. It answers any that has none. */
  private screen(
    { ty, version, scid, dcid, token = new Uint8Array(0) }: Header,
    from: Endpoint,
  ): Uint8Array | undefined {
    const { quiche, clock } = this.context;
    if (ty === quiche.Type.VersionNegotiation) return undefined;
    if (version !== QUIC_V1) return this.reply(from, (space) => quiche.negotiateVersion(scid, dcid, space));
    if (ty !== quiche.Type.Initial) return undefined;
    if (token.length === 0) {
      const fresh = Buffer.concat([Buffer.alloc(TIME_SIZE), dcid]);
      fresh.writeDoubleBE(clock.now() + TOKEN_LIFE);
      return this.reply(from, (space) => quiche.retry(scid, dcid, this.idFor(fresh, from), fresh, version, space));
    }
    const isOurs = dcid.length === ID_SIZE && timingSafeEqual(dcid, this.idFor(token, from));
    return isOurs && clock.now() <= Buffer.from(token).readDoubleBE() ? token.subarray(TIME_SIZE) : undefined;
  }

  /** The id that a Retry hands out is also the seal on its token, and on the address that it went to. */
  private idFor(token: Uint8Array, to: Endpoint): Uint8Array {
    return this.context.cryptography.hmac(this.#key, Buffer.from(`${addressOf(to)} `), token).subarray(0, ID_SIZE);
  }

  private reply(to: Endpoint, write: (space: Uint8Array) => number): undefined {
    const space = new Uint8Array(PACKET_SIZE);
    this.socket.send(space.subarray(0, write(space)), to);
  }
}

function hex(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('hex');
}
