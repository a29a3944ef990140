import { EncodedPayload, encodeValue } from '../message/encoding.js';
import { checkKind, type MessageType, type RequestType, type StreamType } from '../message/types.js';
import { pluginRecord } from '../plugin/decorators.js';
import { type Cause, causeFrom, type DisconnectReason, peerClosed } from './disconnect-reason.js';
import { coded, PeerbusError } from './errors.js';
import type { ByteStream, Direction, LinkFeatures, Peer, PeerStats, PluginName, WaitOptions } from './peer.js';
import { RESOLVED, rejected } from './promises.js';
import type { Session } from './session.js';
import { checkWait, Wait } from './wait.js';
import { shortId } from './wording.js';

/** The weight of a new sample in `rtt`. */
const RTT_GAIN = 0.25;

/** The `Peer` that applications hold. It checks their calls, and keeps the session out of their reach. */
export class RemotePeer implements Peer {
  readonly id: string;
  readonly #session: Session;
  readonly #localPlugins: ReadonlyMap<string, readonly number[]>;
  #rtt: number | undefined;
  #states: Map<unknown, unknown> | undefined;

  constructor(session: Session, localPlugins: ReadonlyMap<string, readonly number[]>) {
    this.id = session.id;
    this.#session = session;
    this.#localPlugins = localPlugins;
  }

  /** The session behind a peer, if it is one of ours. */
  static sessionOf(peer: unknown): Session | undefined {
    return peer instanceof RemotePeer ? peer.#session : undefined;
  }

  get address(): string {
    return this.#session.link.address;
  }

  get endpoint(): string {
    return this.#session.link.endpoint ?? this.address;
  }

  get addresses(): readonly string[] {
    return this.#session.addresses;
  }

  get client(): string {
    return this.#session.link.remote.client;
  }

  get direction(): Direction {
    return this.#session.link.direction;
  }

  get features(): LinkFeatures {
    const { link, outbox } = this.#session;
    return outbox.lane?.open ? { ...link.features, datagrams: true } : link.features;
  }

  get rtt(): number | undefined {
    return this.#rtt;
  }

  get stats(): PeerStats {
    const { link, counters, queued } = this.#session;
    const { bytesSent, bytesReceived } = link;
    const { messagesSent, messagesReceived, unhandled, dropped } = counters;
    return { bytesSent, bytesReceived, messagesSent, messagesReceived, unhandled, dropped, queued };
  }

  get connected(): boolean {
    return this.#session.state === 'open';
  }

  get held(): boolean {
    return this.#session.holds.held;
  }

  get closed(): Promise<DisconnectReason> {
    return this.#session.closed;
  }

  send<T>(type: MessageType<T>, value: T): Promise<void> {
    const { outbox, services } = this.#session;
    try {
      checkKind(type, 'message', 'send()');
      return outbox.enqueue(type, 0, new EncodedPayload(encodeValue(type, value, services.limits))) ?? RESOLVED;
    } catch (thrown) {
      return services.reporter.unsent(coded(thrown, 'UNSUPPORTED', 'The link cannot send this message'));
    }
  }

  request<T, R>(type: RequestType<T, R>, value: T, options?: WaitOptions): Promise<R> {
    try {
      checkKind(type, 'request', 'request()');
      checkWait('request()', options);
      // The reply is decoded by the type's own reply codec.
      return this.#session.calls.start(type, value, options) as Promise<R>;
    } catch (error) {
      return rejected(error);
    }
  }

  next<T>(type: MessageType<T>, options?: WaitOptions): Promise<T> {
    try {
      checkKind(type, 'message', 'next()');
      checkWait('next()', options);
      // The message is decoded by the type's own codec.
      return this.#session.inbox.next(type, options) as Promise<T>;
    } catch (error) {
      return rejected(error);
    }
  }

  open<T>(type: StreamType<T>, value?: T, options?: WaitOptions): Promise<ByteStream> {
    try {
      checkKind(type, 'stream', 'open()');
      checkWait('open()', options);
      if (!this.features.streams) throw this.#lacks('streams');
      // A call of a stream type resolves to its stream.
      return this.#session.calls.start(type, value, options) as Promise<ByteStream>;
    } catch (error) {
      return rejected(error);
    }
  }

  ping(options?: WaitOptions): Promise<number> {
    try {
      checkWait('ping()', options);
      return this.#ping(options);
    } catch (error) {
      return rejected(error);
    }
  }

  supports(plugin: PluginName): boolean {
    return this.version(plugin) !== undefined;
  }

  version(plugin: PluginName): number | undefined {
    const name = typeof plugin === 'string' ? plugin : pluginRecord(plugin)?.name;
    if (name === undefined) {
      const problem = 'Only a plugin with a name is announced to peers';
      throw new PeerbusError('BAD_OPTION', `${problem}. Give the class @plugin({ name }), or pass the name.`);
    }
    const ours = this.#localPlugins.get(name);
    const shared = this.#session.link.remote.plugins.get(name)?.filter((version) => ours?.includes(version) ?? true);
    return shared?.length ? Math.max(...shared) : undefined;
  }

  state<T extends object>(Class: new (peer: Peer) => T): T {
    this.#states ??= new Map();
    // It was made by this very class.
    const known = this.#states.get(Class) as T | undefined;
    if (known) return known;
    const state = new Class(this);
    this.#states.set(Class, state);
    return state;
  }

  hold(): () => void {
    return this.#session.holds.take();
  }

  exportKey(label: string, length: number): Uint8Array {
    const key = this.#session.link.exportKey?.(label, length);
    if (!key) throw this.#lacks('keying material');
    return key;
  }

  disconnect(reason?: string | Cause): Promise<void> {
    this.#session.disconnect(causeFrom(reason));
    return this.#session.released;
  }

  abort(reason?: string | Cause): void {
    this.#session.abort(causeFrom(reason));
  }

  #ping(options: WaitOptions | undefined): Promise<number> {
    const session = this.#session;
    const { clock, limits } = session.services;
    if (session.reason) throw peerClosed(this.id, session.reason);
    if (!session.link.ping) throw this.#lacks('pings');

    const forget = (): void => {
      session.pings?.delete(wait);
      if (session.pings?.size === 0) session.pings = undefined;
    };
    const owner = { describe: () => `The ping to ${shortId(this.id)}`, abandoned: forget };
    const timeout = options?.timeout ?? limits.requestTimeout;
    const wait: Wait<number, null> = new Wait(null, owner, clock, timeout, options?.signal);
    const sentAt = clock.now();
    session.pings = (session.pings ?? new Set()).add(wait);
    session.link.ping(() => {
      const sample = clock.now() - sentAt;
      this.#rtt = this.#rtt === undefined ? sample : this.#rtt + (sample - this.#rtt) * RTT_GAIN;
      forget();
      wait.resolve(sample);
      session.services.reporter.events.emit('ping', this, sample);
    });
    return wait.promise;
  }

  #lacks(what: string): PeerbusError {
    return new PeerbusError('UNSUPPORTED', `The link to ${shortId(this.id)} has no ${what}.`, { peer: this.id });
  }
}
