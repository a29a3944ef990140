import type { DatagramLane } from '../connection/datagram-lane.js';
import type { Payload } from '../connection/link.js';
import { PeerbusError } from '../node/errors.js';
import { quoted, shortId } from '../node/wording.js';
import type { Exchange } from './exchange.js';
import { Room } from './room.js';
import { recordDrop, recordMessage } from './traffic.js';
import type { Priority, Type } from './types.js';

/** The way out to one peer, for messages, requests and the openings of streams. */
export class Outbox {
  /** How many it has queued. */
  count = 0;
  /** Set once it takes no more. */
  closed: PeerbusError | undefined;
  /** Has the first say on `datagram` types. What it takes is not in `count`. */
  lane: DatagramLane | undefined;

  private high: Room | undefined;
  private normal: Room | undefined;
  private low: Room | undefined;

  constructor(private readonly exchange: Exchange) {}

  /** Queues a message, or throws. Returns what the sender should wait for, if the lane has no room for more. */
  enqueue(type: Type, id: number, payload: Payload): Promise<void> | undefined {
    const { exchange } = this;
    if (this.closed) throw this.closed;
    if (!exchange.admitted || !type.relay) this.checkAllowed(type);
    const room = this.room(type.priority);
    if (type.datagram && this.lane) {
      const taken = this.lane.send(type, payload);
      if (taken) return this.tookDatagram(type, payload, room, taken);
    }
    const refusal = room.refusal(payload.bytes.length);
    if (refusal) {
      recordDrop(exchange, 'out', type, refusal.code);
      throw refusal;
    }
    exchange.link.send(type, id, payload);
    this.count++;
    const wait = room.queued(payload.bytes.length);
    exchange.stir();
    recordMessage(exchange, 'out', type, payload.bytes);
    return wait;
  }

  room(priority: Priority): Room {
    if (priority === 'normal') {
      this.normal ??= new Room(this.exchange, priority);
      return this.normal;
    }
    this[priority] ??= new Room(this.exchange, priority);
    return this[priority];
  }

  /** The link has sent something. */
  sent(): void {
    this.high?.sent();
    this.normal?.sent();
    this.low?.sent();
  }

  /** The link has ended. Waiting sends succeed if it sent all that they queued, and else fail with `error`. */
  end(error: PeerbusError, allSent: boolean): void {
    this.closed = error;
    for (const room of [this.high, this.normal, this.low]) room?.settle(allSent ? undefined : error);
  }

  private tookDatagram(
    type: Type,
    payload: Payload,
    room: Room,
    taken: true | Promise<void>,
  ): Promise<void> | undefined {
    this.exchange.stir();
    recordMessage(this.exchange, 'out', type, payload.bytes);
    if (taken === true) return undefined;
    return taken.then(() => {
      room.lagging = false;
    });
  }

  private checkAllowed(type: Type): void {
    const { admitted, link, peer } = this.exchange;
    if (!admitted && !type.admission) {
      const problem = `${quoted(type.name)} cannot go to ${shortId(peer.id)} until both ends have admitted each other`;
      const advice = 'Send it from peerConnect, or give the type { admission: true }';
      throw new PeerbusError('NOT_ADMITTED', `${problem}. ${advice}.`, { peer: peer.id });
    }
    if (!type.relay && link.features.relayed) {
      const problem = `${quoted(type.name)} has { relay: false }, and the link to ${shortId(peer.id)} is relayed`;
      throw new PeerbusError('UNSUPPORTED', `${problem}.`, { peer: peer.id });
    }
  }
}
