import type { Connection, RecvInfo } from '@matrixai/quic/native/types.js';
import {
  type Clock,
  concat,
  type DatagramSocket,
  type Endpoint,
  formatAddress,
  PeerbusError,
  Pipe,
  type Timer,
} from '../../src/core.js';
import { PACKET_SIZE } from './library.js';

/** The dialer's first bidirectional stream. */
const STREAM = 0;
const HIGH_WATER = 64 * 1024;
/** Milliseconds between the pings that keep a NAT's mapping, and the connection from going idle. */
const KEEPALIVE = 15_000;
/** The application's codes in a close: all was read, or not. */
const FINISHED = 0;
const ABORTED = 1;
/** QUIC's own code. */
const CONNECTION_REFUSED = 2;
/** No state is kept to answer a peer that missed the close, so it is sent this often. */
const CLOSE_COPIES = 3;
/** One turn's packets share an acknowledgement, but no more than these: a lost one must not silence a whole flight. */
const MAX_UNACKNOWLEDGED = 8;
const NOTHING = new Uint8Array(0);

/** What quiche writes into. Each use is copied out at once. */
const readSpace = new Uint8Array(64 * 1024);
const packetSpace = new Uint8Array(PACKET_SIZE);

/** The address of a QUIC endpoint, without an id. */
export function addressOf({ host, port }: Endpoint): string {
  return formatAddress({ scheme: 'quic', id: undefined, host, port, path: '' });
}

/** An endpoint as quiche is told it. It only compares them, and cannot read an IPv6 zone. */
export function withoutZone({ host, port }: Endpoint): Endpoint {
  return { host: host.replace(/%.*/, ''), port };
}

/** One QUIC connection's only stream. It takes writes while the TLS handshake still runs. */
export class QuicPipe extends Pipe {
  readonly remote: string;
  /** Resolves once TLS is done, and rejects if the connection ends before. */
  readonly established: Promise<void>;
  /** Resolves when the connection has ended, in whatever way. */
  readonly gone: Promise<void>;

  private readonly route: RecvInfo;
  private readonly keepalive: Timer;
  private readonly outgoing: Uint8Array[] = [];
  private unsent = 0;
  private owesDrain = false;
  private isPaused = false;
  private phase: 'open' | 'ending' | 'ended' | 'gone' = 'open';
  private isEstablished = false;
  /** Whether the stream exists. A listener's does once the dialer has written. */
  private hasStream: boolean;
  private isDeferred = false;
  private isTurnDue = false;
  private unacknowledged = 0;
  private timer: Timer | undefined;
  private timerAt = Number.POSITIVE_INFINITY;
  // The promises' executors set these at once.
  private settle!: { resolve(): void; reject(error: Error): void };
  private onGone!: () => void;

  constructor(
    private readonly connection: Connection,
    private readonly socket: DatagramSocket,
    private readonly peer: Endpoint,
    private readonly clock: Clock,
    role: 'dialer' | 'listener',
  ) {
    super();
    this.remote = addressOf(peer);
    this.route = { from: withoutZone(peer), to: withoutZone(socket.local) };
    this.hasStream = role === 'dialer';
    this.established = new Promise((resolve, reject) => {
      this.settle = { resolve, reject };
    });
    this.established.catch(() => {});
    this.gone = new Promise((resolve) => {
      this.onGone = resolve;
    });
    this.keepalive = clock.every(KEEPALIVE, () => this.work(() => connection.sendAckEliciting()));
    this.workSoon();
  }

  /** The certificate whose key the far end has shown to hold in this very handshake, in DER. */
  get certificate(): Uint8Array | undefined {
    return this.connection.isResumed() ? undefined : this.connection.peerCertChain()?.[0];
  }

  /** Takes a datagram. A connection never moves, so that no peer can point it at a third host. */
  take(packet: Uint8Array, { host, port }: Endpoint): void {
    if (this.phase === 'gone' || host !== this.peer.host || port !== this.peer.port) return;
    try {
      this.connection.recv(packet, this.route);
    } catch {
      // Anyone can send a bad packet. If it has broken the connection, quiche has noted a local error.
    }
    if (++this.unacknowledged >= MAX_UNACKNOWLEDGED) this.work();
    if (this.isTurnDue) return;
    this.isTurnDue = true;
    this.clock.nextTurn(() => {
      this.isTurnDue = false;
      this.work();
    });
  }

  write(chunks: readonly Uint8Array[]): boolean {
    if (this.phase !== 'open') return true;
    for (const chunk of chunks) {
      if (chunk.length > 0) this.outgoing.push(chunk);
      this.unsent += chunk.length;
    }
    this.workSoon();
    this.owesDrain ||= this.unsent >= HIGH_WATER;
    return !this.owesDrain;
  }

  /** The far end closes the connection once it has read to the end of the stream. */
  end(): void {
    if (this.phase !== 'open') return;
    this.phase = 'ending';
    this.workSoon();
  }

  destroy(error?: Error): void {
    // Only a listener's refusal is worth telling apart, and it comes before TLS is done.
    if (this.isEstablished) this.close(true, ABORTED, error);
    else this.close(false, CONNECTION_REFUSED, error);
  }

  protected throttle(paused: boolean): void {
    this.isPaused = paused;
    if (!paused) this.workSoon();
  }

  private workSoon(): void {
    if (this.isDeferred) return;
    this.isDeferred = true;
    this.clock.defer(() => {
      this.isDeferred = false;
      this.work();
    });
  }

  /** Moves whatever can move. quiche throws for a stream that the peer has reset or stopped. */
  private work(first?: () => void): void {
    if (this.isGone) return;
    this.unacknowledged = 0;
    try {
      first?.();
      this.isEstablished ||= this.connection.isEstablished();
      if (this.isEstablished) this.settle.resolve();
      this.readStream();
      if (!this.isGone) this.writeStream();
      if (!this.isGone) this.flush();
      if (!this.isGone) this.watch();
    } catch (thrown) {
      this.destroy(
        new PeerbusError('PROTOCOL_ERROR', `QUIC with ${this.remote} failed: ${thrown}.`, { cause: thrown }),
      );
    }
    if (!this.owesDrain || this.unsent >= HIGH_WATER) return;
    this.owesDrain = false;
    this.drained();
  }

  private get isGone(): boolean {
    return this.phase === 'gone';
  }

  private readStream(): void {
    const { connection } = this;
    while (!this.isGone && !(this.isPaused && this.phase === 'open') && connection.streamReadable(STREAM)) {
      const read = connection.streamRecv(STREAM, readSpace);
      if (!read) return;
      const [length, isLast] = read;
      this.hasStream = true;
      if (this.phase === 'open') this.received(concat([readSpace.subarray(0, length)]));
      if (isLast) this.close(true, FINISHED);
    }
  }

  private writeStream(): void {
    const { connection, outgoing } = this;
    if (!this.isEstablished || !this.hasStream) return;
    for (let [chunk] = outgoing; chunk; [chunk] = outgoing) {
      const taken = connection.streamSend(STREAM, chunk, false) ?? 0;
      this.unsent -= taken;
      if (taken < chunk.length) {
        outgoing[0] = chunk.subarray(taken);
        return;
      }
      outgoing.shift();
    }
    if (this.phase === 'ending' && connection.streamSend(STREAM, NOTHING, true) !== null) this.phase = 'ended';
  }

  private flush(copies = 1): void {
    for (let sent = this.connection.send(packetSpace); sent; sent = this.connection.send(packetSpace)) {
      const packet = concat([packetSpace.subarray(0, sent[0])]);
      for (let copy = 0; copy < copies; copy++) this.socket.send(packet, this.peer);
    }
  }

  /** Ends the pipe if the connection has ended, and else sees that a timer is set for quiche's next deadline. */
  private watch(): void {
    const { connection, clock } = this;
    if (connection.isDraining() || connection.isClosed()) {
      this.finish(this.failure());
      return;
    }
    // quiche rounds down, and ignores a call that comes too soon.
    const delay = (connection.timeout() ?? KEEPALIVE) + 1;
    const at = clock.now() + delay;
    if (at >= this.timerAt) return;
    this.timer?.cancel();
    this.timerAt = at;
    this.timer = clock.after(delay, () => {
      this.timerAt = Number.POSITIVE_INFINITY;
      this.work(() => connection.onTimeout());
    });
  }

  /** Why quiche has ended the connection, unless that was in order. */
  private failure(): PeerbusError | undefined {
    const { connection, remote } = this;
    const theirs = connection.peerError();
    const fault = theirs ?? connection.localError();
    if (!fault) return new PeerbusError('PEER_CLOSED', `${remote} has stopped answering.`);
    if (fault.isApp) {
      const isInOrder = fault.errorCode === FINISHED && this.phase !== 'open';
      return isInOrder ? undefined : new PeerbusError('PEER_CLOSED', `${remote} cut the connection.`);
    }
    if (fault.errorCode === CONNECTION_REFUSED) {
      return new PeerbusError('REFUSED', `${remote} turned the connection away. It may be at its limits.maxPerIp.`);
    }
    const code = `the code 0x${fault.errorCode.toString(16)} from ${theirs ? 'its' : 'this'} end`;
    return new PeerbusError(
      this.isEstablished ? 'PROTOCOL_ERROR' : 'HANDSHAKE_FAILED',
      `QUIC with ${remote} failed, with ${code}.`,
    );
  }

  private close(isApplication: boolean, code: number, error?: Error): void {
    if (this.isGone) return;
    try {
      // What the window allows of a last word goes first. So does the handshake, whose keys the close may need.
      this.writeStream();
      this.flush();
    } catch {
      // The stream is broken, and the close can still be sent.
    }
    try {
      this.connection.close(isApplication, code, NOTHING);
      this.flush(CLOSE_COPIES);
    } catch {
      // The far end will time out.
    }
    this.finish(error);
  }

  private finish(error: Error | undefined): void {
    this.phase = 'gone';
    this.timer?.cancel();
    this.keepalive.cancel();
    this.outgoing.length = 0;
    this.settle.reject(error ?? new PeerbusError('PEER_CLOSED', `The connection with ${this.remote} closed.`));
    this.onGone();
    queueMicrotask(() => this.closed(error));
  }
}
