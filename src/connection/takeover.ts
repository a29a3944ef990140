import { PeerbusError } from '../node/errors.js';
import { shortId } from '../node/wording.js';
import { concat, equalBytes } from '../platform/bytes.js';
import type { Clock } from '../platform/clock.js';
import { Handover } from './handover.js';
import type { SecureChannel } from './handshake.js';
import { encodeRefusal, encodeTakeover, readHello } from './hello.js';
import type { Pipe } from './pipe.js';
import { encodeUint32, readUint32 } from './uint32.js';
import type { YamuxSession } from './yamux/session.js';

const TOKEN_LABEL = 'peerbus/takeover/1';
const TOKEN_SIZE = 32;

/** A secured connection to a peer, which its link runs on or could. */
export interface Path {
  readonly channel: SecureChannel;
  /** As `peer.address` gives it. */
  readonly address: string;
  /** As on the transport's pipe. */
  readonly via: string | undefined;
}

/** What a takeover needs of its link. */
export interface Movable {
  readonly localId: string;
  readonly remote: { readonly id: string };
  readonly clock: Clock;
  readonly isOpen: boolean;
  readonly path: Path;
  /** All that it writes from now on goes along `path`. */
  moveTo(path: Path): void;
}

/**
 * Moves a link to another connection, beneath yamux, so that lanes, requests and streams never notice.
 *
 * The dialer offers the connection, the listener promises to keep it, and the dialer commits. Until then a failure
 * leaves the link as it was. After that, the link depends on both connections until the old one has been read.
 */
export class Takeover {
  private offered: Pipe | undefined;
  private promised: Pipe | undefined;
  private handover: Handover | undefined;
  private left: Path | undefined;

  constructor(
    private readonly link: Movable,
    private readonly session: YamuxSession,
  ) {}

  /** The peer that carries the old connection, while that is still in use. */
  get via(): string | undefined {
    return this.left?.via;
  }

  /** As the dialer of `path`. Resolves when the link writes there. After a failure, the caller closes `path`. */
  async offer(path: Path, timeout: number): Promise<void> {
    const { pipe } = path.channel;
    this.check(this.obstacle(path, this.offered ?? this.promised));
    this.offered = pipe;
    try {
      pipe.write([encodeTakeover(this.token)]);
      const { refusal } = await this.within(timeout, pipe, readHello(pipe, this.link.remote.id));
      this.check(refusal?.message ?? this.obstacle(path, this.promised));
    } finally {
      this.offered = undefined;
    }
    this.commit(path, readCount(pipe));
  }

  /** As the listener. Says whether it has promised to keep `path`, upon which `follow` must be called. */
  consider(path: Path, token: Uint8Array): boolean {
    const { pipe } = path.channel;
    // When both ends offer at once, the lower id's connection wins.
    const rival = this.promised ?? (this.link.localId < this.link.remote.id ? this.offered : undefined);
    const problem = equalBytes(token, this.token) ? this.obstacle(path, rival) : 'It is not the link that was meant.';
    pipe.write([problem ? encodeRefusal({ code: 'REFUSED', message: problem }) : encodeTakeover(token)]);
    if (!problem) this.promised = pipe;
    return !problem;
  }

  /** Resolves when the dialer has committed, and the link writes to `path`. */
  async follow(path: Path, timeout: number): Promise<void> {
    const { pipe } = path.channel;
    const total = readCount(pipe);
    try {
      // Longer than the dialer waits for the promise, or this end might drop what that one has committed to.
      await this.within(2 * timeout, pipe, total);
      this.check(this.obstacle(path, undefined));
    } catch (error) {
      pipe.destroy();
      throw error;
    } finally {
      this.promised = undefined;
    }
    this.commit(path, total);
  }

  /** The link has ended, so no connection will take over. */
  cancel(): void {
    this.offered?.destroy();
    this.promised?.destroy();
  }

  /** The link's connection is gone, and so the one before it is of no use. */
  destroy(): void {
    this.handover?.destroy();
  }

  /** It differs for each connection, so an offer that another has beaten no longer fits. */
  private get token(): Uint8Array {
    return this.link.path.channel.exportKey(TOKEN_LABEL, TOKEN_SIZE);
  }

  private obstacle({ channel }: Path, rival: Pipe | undefined): string | undefined {
    if (!this.link.isOpen || !this.session.mayOpen) return 'It has ended.';
    if (rival || this.handover) return 'It is moving already.';
    // What was queued as { relay: false } could else cross one.
    if (channel.pipe.relayed && !this.link.path.channel.pipe.relayed) return 'A direct link never moves to a relay.';
    return undefined;
  }

  private check(problem: string | undefined): void {
    if (problem === undefined) return;
    const { id } = this.link.remote;
    throw new PeerbusError('REFUSED', `The link to ${shortId(id)} stays where it is. ${problem}`, { peer: id });
  }

  private async within<T>(timeout: number, pipe: Pipe, read: Promise<T>): Promise<T> {
    const timer = this.link.clock.after(timeout, () => {
      pipe.destroy(new PeerbusError('TIMEOUT', `${pipe.remote} left a takeover unanswered (limits.handshakeTimeout).`));
    });
    try {
      return await read;
    } finally {
      timer.cancel();
    }
  }

  private commit(path: Path, total: Promise<number>): void {
    const { link, session } = this;
    const { pipe } = path.channel;
    this.left = link.path;
    const handover = new Handover(this.left.channel.pipe, pipe, session, () => {
      this.handover = this.left = undefined;
    });
    this.handover = handover;
    pipe.write([encodeCount(session.bytesSent)]);
    session.redirect(pipe);
    link.moveTo(path);
    handover.begin(total);
  }
}

function encodeCount(count: number): Uint8Array {
  return concat([encodeUint32(Math.floor(count / 2 ** 32)), encodeUint32(count % 2 ** 32)]);
}

async function readCount(pipe: Pipe): Promise<number> {
  const bytes = await pipe.read(8);
  return readUint32(bytes, 0) * 2 ** 32 + readUint32(bytes, 4);
}
