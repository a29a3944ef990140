import { EncodedPayload, encodeValue } from '../message/encoding.js';
import type { Room } from '../message/room.js';
import { checkKind, type MessageType, type Type } from '../message/types.js';
import type { Random } from '../platform/random.js';
import { checkOptions, type OptionRule, rules } from './check-options.js';
import { coded, PeerbusError } from './errors.js';
import type { BroadcastOptions, BroadcastResult } from './local-node.js';
import type { Peer } from './peer.js';
import { RemotePeer } from './remote-peer.js';
import type { Roster } from './roster.js';
import type { Session } from './session.js';

/** How much longer than half of the peers needed a broadcast waits for the rest. */
const LAG_ALLOWANCE = 250;

const PEERS: OptionRule = {
  expected: 'a list of peers or ids',
  test: (value) => typeof value === 'string' || value instanceof RemotePeer || Symbol.iterator in Object(value),
};

/** Sends one value to many peers, at the pace of the majority. */
export class Broadcaster {
  /** @param self The node's session with itself, made on first use. */
  constructor(
    private readonly roster: Roster,
    private readonly random: Random,
    private readonly self: () => Session,
  ) {}

  /** Throws if the message can go to nobody, whatever the peers. `count` picks that many at random. */
  send<T>(type: MessageType<T>, value: T, options: BroadcastOptions, count?: number): Promise<BroadcastResult> {
    const { limits, memory, reporter } = this.roster.services;
    checkKind(type, 'message', 'broadcast()');
    checkOptions('broadcast()', options, { to: PEERS, except: PEERS, self: rules.boolean });
    const payload = new EncodedPayload(encodeValue(type, value, limits), memory);
    const audience = this.audience(type, options);
    const sessions = count === undefined ? audience : this.random.sample(audience, count);

    const result: BroadcastResult = { sent: [], failed: [] };
    const waits = new Map<Room, Promise<void>>();
    /** How many took the message, and are not lagging. */
    let paced = 0;
    const self = options.self ? this.self() : undefined;
    for (const session of self ? [...sessions, self] : sessions) {
      try {
        const wait = session.outbox.enqueue(type, 0, payload);
        if (session !== self) result.sent.push(session.peer);
        const room = session.outbox.room(type.priority);
        if (room.lagging) continue;
        paced++;
        if (wait) waits.set(room, wait);
      } catch (thrown) {
        const error = coded(thrown, 'UNSUPPORTED', 'The link cannot send this message');
        if (error.code === 'SEND_BUFFER_FULL') reporter.warnUnsent(error);
        result.failed.push({ peer: session.peer, error });
      }
    }

    if (waits.size > 0) return this.pace(waits, Math.floor(paced / 2)).then(() => result);
    if (paced > 0) return Promise.resolve(result);
    // No lane sets the pace, and a loop of broadcasts must still let the event loop turn.
    return new Promise((resolve) => this.roster.services.clock.nextTurn(() => resolve(result)));
  }

  private audience(type: Type, { to, except }: BroadcastOptions): Session[] {
    const excluded = new Set(listed(except).map((peer) => (typeof peer === 'string' ? peer : peer.id)));
    const sessions = new Set<Session>();
    for (const peer of to === undefined ? this.roster.peers.values() : listed(to)) {
      const session = RemotePeer.sessionOf(typeof peer === 'string' ? this.roster.peers.get(peer) : peer);
      if (!session && typeof peer !== 'string') {
        throw new PeerbusError('BAD_OPTION', `The option 'to' of broadcast() must be ${PEERS.expected}.`);
      }
      if (!session || excluded.has(session.id)) continue;
      const listens = session.state === 'open' && session.holds.held && session.link.carries?.(type) !== false;
      if (to !== undefined || listens) sessions.add(session);
    }
    return [...sessions];
  }

  /** Waits for every room; but once no more than `minority` are left, those get a deadline, and then lag. */
  private pace(waits: Map<Room, Promise<void>>, minority: number): Promise<void> {
    return new Promise((resolve) => {
      let deadline: { cancel(): void } | undefined;
      const check = (): void => {
        if (waits.size === 0) {
          deadline?.cancel();
          resolve();
        } else if (waits.size <= minority) {
          deadline ??= this.roster.services.clock.after(LAG_ALLOWANCE, () => {
            for (const room of waits.keys()) room.lagging = true;
            resolve();
          });
        }
      };
      for (const [room, wait] of waits) {
        const done = (): void => {
          waits.delete(room);
          check();
        };
        wait.then(done, done);
      }
      check();
    });
  }
}

function listed(peers: Iterable<Peer | string> | Peer | undefined): (Peer | string)[] {
  if (peers === undefined) return [];
  return typeof peers === 'string' || !(Symbol.iterator in peers) ? [peers] : [...peers];
}
