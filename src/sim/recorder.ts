import { AsyncLocalStorage } from 'node:async_hooks';
import type { TypeName } from '../message/types.js';
import type { DisconnectReason } from '../node/disconnect-reason.js';
import { Emitter } from '../node/emitter.js';
import type { MessageEvent } from '../node/events.js';
import type { Peer } from '../node/peer.js';
import { Digest } from './digest.js';
import type { SimEvent, SimEvents, SimNetworkEvent, SimNodeEvent, SimStats } from './events.js';
import type { Host } from './host.js';
import type { Network } from './network.js';

/** Turns what happens into events, counters and a digest. */
export class Recorder {
  readonly events: Emitter<SimEvents>;
  readonly digest = new Digest();

  /** Follows the test's own code through its awaits. Timers and packets start afresh, outside it. */
  private readonly inTest = new AsyncLocalStorage<boolean>();
  private closed = false;
  private messages = 0;
  private readonly byType = new Map<TypeName, { messages: number; bytes: number }>();
  private cached: { revision: number; stats: SimStats } | undefined;

  constructor(
    private readonly network: Network,
    fail: (error: unknown) => void,
  ) {
    this.events = new Emitter<SimEvents>(['node', 'link', 'message', 'network', 'any'], fail);
  }

  /** Whether the running code is the test's own, or was called by it. */
  get ordered(): boolean {
    return this.inTest.getStore() === true;
  }

  /** Runs `work` as the test's own code, or as none of it. */
  as<T>(ordered: boolean, work: () => T): T {
    return this.closed ? work() : this.inTest.run(ordered, work);
  }

  /** Emits nothing more. */
  close(): void {
    this.closed = true;
    this.inTest.disable();
  }

  node(action: SimNodeEvent['action'], { info }: Host, ordered: boolean = this.ordered): void {
    this.network.revision++;
    const at = this.note(action);
    this.digest.word(info.id);
    this.emit({ type: 'node', action, at, ordered, node: info.id });
  }

  link({ info }: Host, { id, direction }: Peer, ordered: boolean, reason?: DisconnectReason): void {
    const action = reason ? 'disconnect' : 'connect';
    const at = this.note(action);
    this.digest.number(info.index).word(id);
    this.digest.word(reason?.code ?? direction);
    this.emit({ type: 'link', action, at, ordered, node: info.id, peer: id, direction, reason });
  }

  message({ info, traffic }: Host, { peer, direction, name, kind, bytes }: MessageEvent): void {
    if (peer.id === info.id) return;
    const action = direction === 'out' ? 'send' : 'receive';
    const at = this.note(action);
    this.digest.number(info.index).word(peer.id).word(kind).word(String(name));
    this.network.revision++;
    if (action === 'send') {
      // What arrives is what was sent, so each payload is hashed once.
      this.digest.bytes(bytes);
      traffic.messagesSent++;
      this.countSent(name, bytes.length);
    } else {
      traffic.messagesReceived++;
    }
    if (!this.events.has('message') && !this.events.has('any')) return;
    const ordered = action === 'send' && this.ordered;
    this.emit({ type: 'message', action, at, ordered, node: info.id, peer: peer.id, name, kind, size: bytes.length });
  }

  partition(action: SimNetworkEvent['action']): void {
    this.emit({ type: 'network', action, at: this.note(action), ordered: this.ordered });
  }

  /** A copy, which is made anew only after a change, so that a loop over all nodes may ask for it each time. */
  stats(hosts: () => readonly Host[]): SimStats {
    const { revision, bytes } = this.network;
    if (this.cached?.revision !== revision) {
      const byNode = new Map(hosts().map(({ info, traffic }) => [info.id, { ...traffic }]));
      const byType = new Map([...this.byType].map(([name, counts]) => [name, { ...counts }]));
      this.cached = { revision, stats: { messages: this.messages, bytes, byNode, byType } };
    }
    return this.cached.stats;
  }

  private countSent(name: TypeName, size: number): void {
    this.messages++;
    const counts = this.byType.get(name);
    if (counts) {
      counts.messages++;
      counts.bytes += size;
    } else {
      this.byType.set(name, { messages: 1, bytes: size });
    }
  }

  private note(action: SimEvent['action']): number {
    const at = this.network.clock.now();
    this.digest.number(at).word(action);
    return at;
  }

  private emit(event: SimEvent): void {
    if (this.closed) return;
    // Each event goes to the listeners of its own type, which the compiler cannot pair up.
    this.events.emit(event.type, event as never);
    this.events.emit('any', event);
  }
}
