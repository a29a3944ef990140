import { type Peer, PeerbusError, type Rate, ReplyError, type RequestType, TokenBucket } from '../../src/core.js';
import { hasCode } from '../primitives/index.js';
import { PENALTY } from './messages.js';
import type { Services } from './services.js';

/** What this node sends on one link, and how many of those may await their replies. */
const SEND_RATE: Rate = { burst: 128, perSecond: 500 };
const MAX_UNANSWERED = 64;
/** What it takes. The margin covers requests that a stall has bunched up, so that only a flood goes past it. */
const RECEIVE_RATE: Rate = { burst: 1024, perSecond: 1000 };

/** The requests on one link. */
class Traffic {
  sent: TokenBucket | undefined;
  received: TokenBucket | undefined;
  unanswered = 0;
}

/** Holds both ends of a link to a rate of requests. */
export class Requests {
  constructor(private readonly services: Services) {}

  /** Sends a request when the rate allows. A reply that breaks the type's limits costs the peer its score. */
  async send<T, R>(peer: Peer, type: RequestType<T, R>, value: NoInfer<T>): Promise<R> {
    const { clock, validation } = this.services;
    const traffic = peer.state(Traffic);
    if (traffic.unanswered >= MAX_UNANSWERED) {
      const problem = `The peer has ${MAX_UNANSWERED} Kademlia requests to answer. Try again later.`;
      throw new PeerbusError('RATE_LIMITED', problem, { peer: peer.id });
    }
    traffic.unanswered++;
    try {
      traffic.sent ??= new TokenBucket(clock, SEND_RATE);
      traffic.sent.take();
      const debt = -traffic.sent.level;
      if (debt > 0) await clock.sleep((1000 * debt) / SEND_RATE.perSecond);
      return await peer.request(type, value);
    } catch (error) {
      if (hasCode(error, 'MESSAGE_TOO_LARGE', 'DECODE_FAILED')) {
        validation.penalize(peer.id, PENALTY.malformed, 'It sent an oversized or malformed Kademlia reply.');
      }
      throw error;
    } finally {
      traffic.unanswered--;
    }
  }

  /** Counts a request from the peer, and throws if it is one too many. */
  admit(peer: Peer): void {
    const traffic = peer.state(Traffic);
    traffic.received ??= new TokenBucket(this.services.clock, RECEIVE_RATE);
    if (traffic.received.tryTake()) return;
    this.refuse(peer, PENALTY.flood, `It sent over ${RECEIVE_RATE.perSecond} Kademlia requests a second.`);
  }

  /** Penalises the peer, and fails its request. */
  refuse(peer: Peer, points: number, reason: string): never {
    this.services.validation.penalize(peer.id, points, reason);
    throw new ReplyError(reason);
  }
}
