import {
  Clock,
  checkOptions,
  Emitter,
  type Events,
  inject,
  LocalNode,
  Logger,
  type MessageType,
  type Peer,
  PeerbusError,
  plugin,
  rules,
  Seams,
  Store,
  type TypeName,
} from '../../src/core.js';
import { type NodeList, parseTargets } from '../peering/index.js';
import { Intake } from './intake.js';
import { Journal } from './journal.js';
import { type ReliableOptions, type Settings, settingsOf, TTL } from './options.js';
import type { Entry } from './outbox.js';
import { Outboxes } from './outboxes.js';
import { Carriers, NAME } from './wire.js';

export type { ReliableOptions };

/** Options of `enqueue` and `send`. */
export interface EnqueueOptions {
  /** Milliseconds until the entry is given up with `EXPIRED`. Default: the plugin's `ttl`. */
  readonly ttl?: number | undefined;
}

/** An entry that is stored. */
export interface Enqueued {
  /** Resolves when the receiver's handler has finished. Its rejection is never an unhandled one. */
  readonly delivered: Promise<void>;
}

/** An entry that has left the outbox. */
export interface EndedEntry {
  readonly to: string;
  readonly name: TypeName;
  /** The encoded value. */
  readonly bytes: Uint8Array;
}

/** What becomes of entries, also of those from before a restart, whose promises are gone. */
export interface ReliableEvents {
  deliver: [entry: EndedEntry];
  /** With no listener it is logged, at most once a second, unless the entry was cancelled. */
  reject: [entry: EndedEntry, error: PeerbusError];
}

/** Delivers messages in order and once, across lost links and restarts. */
@plugin({ name: NAME, version: 1 })
export class Reliable {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly seams = inject(Seams);
  private readonly log = inject(Logger);
  private readonly emitter = new Emitter<ReliableEvents>(['deliver', 'reject'], (err, name) =>
    this.log.error({ err }, `A listener of Reliable's event '${name}' failed.`),
  );
  private readonly settings: Settings;
  private readonly outboxes: Outboxes;
  private readonly journal: Journal;
  private readonly intake: Intake;
  private started = false;

  constructor(options: ReliableOptions = {}) {
    this.settings = settingsOf(options, this.node.limits);
    const carriers = new Carriers(this.settings.maxSize);
    this.journal = new Journal(inject(Store), this.settings.sync);
    this.intake = new Intake(this.journal, this.settings.maxSenders);
    this.outboxes = new Outboxes(this.settings, this.journal, carriers, (entry, error) => this.ended(entry, error));
    // The size of this type depends on the options, so it cannot have an `@on`.
    this.node.on(carriers.like(false, true), (offer, ctx) => this.intake.take(offer, ctx));
  }

  get events(): Events<ReliableEvents> {
    return this.emitter;
  }

  /**
   * Stores a message for a node, connected or not, and resolves once it is stored. Entries for one node reach its
   * ordinary handlers one at a time, in the order of the calls.
   * @param to Its id, or addresses that have its id.
   */
  enqueue<T>(to: NodeList, type: MessageType<T>, value: NoInfer<T>, options?: EnqueueOptions): Promise<Enqueued> {
    return this.handled(() => this.enter(to, type, value, options));
  }

  /** As `enqueue`, and resolves when the receiver's handler has finished. */
  send<T>(to: NodeList, type: MessageType<T>, value: NoInfer<T>, options?: EnqueueOptions): Promise<void> {
    return this.handled(() => this.enter(to, type, value, options).then(({ delivered }) => delivered));
  }

  /** What waits, by the id of the node that it waits for. */
  pending(): Map<string, { readonly entries: number; readonly bytes: number }> {
    const sizes = [...this.outboxes.destinations].map(
      ([id, { outbox }]) => [id, { entries: outbox.entries.size, bytes: outbox.bytes }] as const,
    );
    return new Map(sizes);
  }

  /** Gives up all that waits for a node with `ABORTED`, and returns how many entries that was. */
  cancel(to: NodeList): number {
    const id = this.addressee(to);
    const outbox = this.outboxes.destinations.get(id)?.outbox;
    const error = new PeerbusError('ABORTED', 'The entry was cancelled.', { peer: id });
    return outbox?.clear(error) ?? 0;
  }

  async startup(): Promise<void> {
    const { entries, routes, positions } = await this.journal.load();
    this.intake.restore(positions);
    this.outboxes.restore(entries, routes);
    this.started = true;
  }

  peerConnect(peer: Peer): void {
    this.outboxes.connected(peer);
  }

  /** A handler that is running gets `limits.closeTimeout` to finish, so that it need not run again. */
  async cleanup(): Promise<void> {
    const error = new PeerbusError(
      'NODE_CLOSED',
      'The node closed before the entry was confirmed. It stays in the store.',
    );
    this.outboxes.abandon(error);
    await Promise.race([this.intake.settled(), this.clock.sleep(this.node.limits.closeTimeout)]);
  }

  /** Throws at once if the entry is not taken. */
  private enter<T>(to: NodeList, type: MessageType<T>, value: T, options: EnqueueOptions = {}): Promise<Enqueued> {
    this.node.signal.throwIfAborted();
    if (!this.started)
      throw new PeerbusError('NOT_STARTED', 'The outbox is not loaded yet. Enqueue from startup() on.');
    if (type?.kind !== 'message') throw new PeerbusError('BAD_OPTION', 'enqueue() takes a type made by message().');
    checkOptions('enqueue()', options, { ttl: TTL });
    const id = this.addressee(to);
    const bytes = this.seams.encode(type, value);
    this.outboxes.checkRoom(id, type.name, bytes.length);

    const { name, codec, compress, relay } = type;
    const letter = { ...(typeof name === 'string' ? { name } : { opcode: name }), codec: codec.name, value: bytes };
    const expires = Math.ceil(this.clock.wall() + (options.ttl ?? this.settings.ttl));
    const record = { letter, compress, relay, expires: Number.isSafeInteger(expires) ? expires : 0 };
    let settle: Entry['settle'];
    const delivered = new Promise<void>((resolve, reject) => {
      settle = (error) => (error ? reject(error) : resolve());
    });
    delivered.catch(() => {});
    return this.outboxes.store({ id, seq: this.journal.nextSeq(), record }, settle).then(() => ({ delivered }));
  }

  /**
   * As with `peer.send`, a promise that nobody awaits is no unhandled rejection. A later failure is told by `ended`.
   */
  private handled<T>(begin: () => Promise<T>): Promise<T> {
    try {
      const promise = begin();
      promise.catch(() => {});
      return promise;
    } catch (error) {
      return this.seams.unsent(error);
    }
  }

  private addressee(to: NodeList): string {
    const [target, another] = rules.strings.test(to) ? parseTargets(to) : [];
    if (target?.id === undefined || another || target.id === this.node.id) {
      throw new PeerbusError(
        'BAD_ADDRESS',
        "An entry is for one other node. Give its id, or an address like 'tcp://ID@host:4001'.",
      );
    }
    this.outboxes.routes.note(target.id, target.addresses);
    return target.id;
  }

  private ended({ id, record: { letter }, settle }: Entry, error: PeerbusError | undefined): void {
    settle?.(error);
    const ended = { to: id, name: letter?.name || (letter?.opcode ?? 0), bytes: letter?.value ?? new Uint8Array(0) };
    if (!error) this.emitter.emit('deliver', ended);
    else if (this.emitter.has('reject')) this.emitter.emit('reject', ended, error);
    else if (error.code !== 'ABORTED') this.seams.unsent(error);
  }
}
