import { setMaxListeners } from 'node:events';
import { hexToBytes } from '@noble/hashes/utils.js';
import { type Peer, PeerbusError } from '../../src/core.js';
import { ChunkSet } from './chunk-set.js';
import { bytesOf, NAME, Query } from './messages.js';
import { type Services, topicOf } from './services.js';
import { CHUNK_SIZE, isHeadOf, sizeIn } from './tree.js';

/** Every pause here starts at this many milliseconds, and doubles up to the most for its kind. */
const FIRST_PAUSE = 500;
const MAX_PAUSE = { query: 16_000, redial: 4000, lookup: 30_000 };
/** The most providers that are dialed after one lookup, and the most lost holders that are remembered. */
const MAX_DIALS = 8;
/** With this many holders, no more are looked up while chunks come. */
const ENOUGH_HOLDERS = 16;
/** After an end of one of these kinds, one side did not want the link. */
const UNWANTED = new Set(['BAD_DATA', 'BANNED', 'DISCONNECTED', 'REFUSED']);

/** What a peer has said of the blob, and when to ask it again. */
interface Standing {
  chunks: ChunkSet | undefined;
  release: (() => void) | undefined;
  asking: Promise<void> | undefined;
  askAt: number;
  pause: number;
}

/** Finds the peers that hold one blob, and keeps their links open and their offers fresh until it is closed. */
export class Holders {
  /** Called when a peer's offer has been renewed. */
  onOffer: (peer: Peer) => void = () => {};

  private readonly closing = new AbortController();
  private readonly signal = this.closing.signal;
  private readonly standings = new Map<Peer, Standing>();
  /** The ids of holders whose links have ended, oldest first. */
  private lost: string[] = [];
  /** Who answered at each of `from`, since an address with no id does not tell whether it is connected. */
  private readonly dialed = new Map<string, Peer>();
  private readonly head: Promise<Uint8Array>;
  private readonly firstRounds: Promise<unknown>;
  private found: (head: Uint8Array) => void = () => {};
  private dialFailure: unknown;
  private fed = false;

  constructor(
    private readonly services: Services,
    private readonly hash: string,
    private readonly from: readonly string[],
  ) {
    const { node, clock } = services;
    // Every question and dial listens to it, and Node warns past ten.
    setMaxListeners(0, this.signal);
    this.head = new Promise((resolve) => {
      this.found = resolve;
    });
    const timer = clock.every(FIRST_PAUSE, () => this.askAll());
    const removers = [
      node.events.on('peerConnect', (peer) => this.ask(peer)),
      node.events.on('peerDisconnect', (peer, { code }) => this.left(peer, code)),
    ];
    this.signal.addEventListener('abort', () => {
      timer.cancel();
      for (const remove of removers) remove();
      for (const { release } of this.standings.values()) release?.();
    });
    this.firstRounds = Promise.all([
      this.askAll(),
      this.repeat(MAX_PAUSE.redial, () => this.redial()),
      services.kademlia && this.repeat(MAX_PAUSE.lookup, () => this.lookUp()),
    ]);
  }

  /** The blob's verified head, from the first peer to offer it. The first round of questions is never cut short. */
  firstHead(timeout: number): Promise<Uint8Array> {
    const waited = Promise.all([this.services.clock.sleep(timeout, { signal: this.signal }), this.firstRounds]);
    return Promise.race([this.head, waited.then(() => Promise.reject(this.notFound(timeout)))]);
  }

  close(): void {
    this.closing.abort();
  }

  chunksOf(peer: Peer): ChunkSet | undefined {
    return this.standings.get(peer)?.chunks;
  }

  /** Notes how a request for chunks went. A peer that fell short is asked what it still has. */
  served(peer: Peer, inFull: boolean): void {
    const standing = this.standings.get(peer);
    this.fed ||= inFull;
    if (standing && !inFull) standing.askAt = 0;
  }

  private askAll(): Promise<unknown> {
    return Promise.all([...this.services.node.peers.values()].map((peer) => this.ask(peer)));
  }

  private ask(peer: Peer): Promise<void> | undefined {
    if (this.signal.aborted || !peer.connected || !peer.supports(NAME)) return undefined;
    const standing = this.standings.get(peer) ?? {
      chunks: undefined,
      release: undefined,
      asking: undefined,
      askAt: 0,
      pause: FIRST_PAUSE,
    };
    this.standings.set(peer, standing);
    if (standing.asking || this.services.clock.now() < standing.askAt) return standing.asking;
    standing.askAt = this.services.clock.now() + standing.pause;
    standing.pause = Math.min(MAX_PAUSE.query, 2 * standing.pause);
    standing.asking = this.query(peer, standing)
      .catch((thrown) => this.services.log.debug({ peer: peer.id, err: thrown }, 'A peer did not say what it holds'))
      .then(() => {
        standing.asking = undefined;
      });
    return standing.asking;
  }

  private async query(peer: Peer, standing: Standing): Promise<void> {
    const { cryptography, downloader } = this.services;
    const offer = await peer.request(Query, { hash: hexToBytes(this.hash) }, { signal: this.signal });
    this.signal.throwIfAborted();
    const head = bytesOf(offer.head);
    if (head.length === 0) {
      standing.release?.();
      standing.chunks = standing.release = undefined;
      return;
    }
    const chunks = ChunkSet.parse(offer.runs ?? []);
    if (!chunks || !isHeadOf(cryptography, head, this.hash)) {
      downloader.drop(peer, 'Its offer of a blob does not fit the hash.');
      return;
    }
    standing.chunks = chunks;
    standing.release ??= peer.hold();
    standing.pause = FIRST_PAUSE;
    if (chunks.covers(sizeIn(head) / CHUNK_SIZE)) standing.askAt = Number.POSITIVE_INFINITY;
    this.found(head);
    this.onOffer(peer);
  }

  private left(peer: Peer, code: string): void {
    if (this.chunksOf(peer) && !UNWANTED.has(code)) {
      this.lost = [...this.lost.filter((id) => id !== peer.id), peer.id].slice(-MAX_DIALS);
    }
    this.standings.delete(peer);
  }

  private redial(): Promise<unknown> {
    const { node } = this.services;
    const connect = async (target: string): Promise<Peer> => {
      const peer = await node.connect(target, { transient: true, signal: this.signal });
      if (this.from.includes(target)) this.dialed.set(target, peer);
      return peer;
    };
    const from = this.from.filter((target) => !this.dialed.get(target)?.connected);
    const lost = this.lost.filter((id) => !node.peers.has(id));
    return Promise.all([...from, ...lost].map((target) => this.meet(connect(target))));
  }

  private async lookUp(): Promise<void> {
    const { node, random, kademlia } = this.services;
    const holders = [...this.standings.values()].filter(({ chunks }) => chunks).length;
    const content = this.fed && holders >= ENOUGH_HOLDERS;
    this.fed = false;
    if (!kademlia || content) return;
    const providers = await kademlia.providers(topicOf(this.hash), { signal: this.signal });
    const others = providers.filter(({ id }) => id !== node.id && !node.peers.has(id));
    const dials = random.sample(others, MAX_DIALS).map((record) => kademlia.connect(record, { signal: this.signal }));
    await Promise.all(dials.map((dial) => this.meet(dial)));
  }

  private async meet(dial: Promise<Peer>): Promise<void> {
    try {
      await this.ask(await dial);
    } catch (thrown) {
      this.dialFailure = thrown;
    }
  }

  /** Runs `round` again and again, and resolves when it has ended for the first time. */
  private async repeat(maxPause: number, round: () => Promise<unknown>, pause = FIRST_PAUSE): Promise<void> {
    const { clock, log, random } = this.services;
    await round().catch((thrown) => log.debug({ err: thrown }, 'A search for holders failed'));
    clock.sleep(pause * (0.5 + random.float() / 2), { signal: this.signal }).then(
      () => void this.repeat(maxPause, round, Math.min(maxPause, 2 * pause)),
      () => {},
    );
  }

  private notFound(timeout: number): unknown {
    const { dialFailure: cause, standings } = this;
    if (this.from.length > 0 && standings.size === 0 && cause) return cause;
    const where = `Peers asked: ${standings.size}${this.services.kademlia ? ', and Kademlia too' : ''}`;
    const problem = `Nobody offered the blob ${this.hash} within ${timeout} ms. ${where}`;
    return new PeerbusError('NOT_FOUND', `${problem}. Check the hash, and connect to a node that shares it.`, {
      cause,
    });
  }
}
