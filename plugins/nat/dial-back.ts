import { type Endpoint, formatAddress, type Peer, sourceOf } from '../../src/core.js';
import { hasCode, isIpv6 } from '../primitives/index.js';
import { isDialedByIp, publicPlaceOf } from './places.js';
import { RateLimit } from './rate-limit.js';
import { repeatUntil } from './repeat.js';
import type { Services } from './services.js';
import { encodeBinding, ID_SIZE } from './stun.js';
import { DIAL_BACK_TIME, type DialBackRequest, Outcome } from './wire.js';

const BURST = 12;
const GAP = 10_000;
const MAX_RUNNING = 32;
/** The last wait lets the token arrive before the reply does. */
const TOKEN_WAITS = [300, 300, 600];
/** Failures that say nothing about the asker: this node lacks the transport, or may not dial there. */
const OWN_FAULTS = ['BAD_ADDRESS', 'REFUSED', 'UNSUPPORTED', 'NODE_CLOSED'];

type Result = (typeof Outcome)[keyof typeof Outcome];

/** Dials peers back when they ask, and only ever at the IP address that their link comes from. */
export class DialBacks {
  private readonly rate: RateLimit;
  private running = 0;

  constructor(private readonly services: Services) {
    this.rate = new RateLimit(services.clock, BURST, GAP);
  }

  async serve(peer: Peer, { scheme, port, token }: DialBackRequest, signal: AbortSignal): Promise<Result> {
    const host = publicPlaceOf(peer)?.host;
    const source = sourceOf(peer.endpoint);
    if (!host || !source || !scheme || !isDialedByIp(scheme) || !port || port > 65_535) return Outcome.DECLINED;
    if (scheme === 'utp' && token?.length !== ID_SIZE) return Outcome.DECLINED;
    if (this.running >= MAX_RUNNING || !this.rate.take(source)) return Outcome.DECLINED;
    this.running++;
    try {
      if (scheme === 'utp' && token) return await this.sendToken(token, { host, port }, signal);
      return await this.probe(formatAddress({ scheme, id: peer.id, host, port, path: '' }));
    } finally {
      this.running--;
    }
  }

  private async probe(address: string): Promise<Result> {
    const patience = new AbortController();
    const timer = this.services.clock.after(DIAL_BACK_TIME, () => patience.abort());
    try {
      await this.services.seams.probe(address, patience.signal);
      return Outcome.REACHED;
    } catch (error) {
      return hasCode(error, ...OWN_FAULTS) ? Outcome.DECLINED : Outcome.FAILED;
    } finally {
      timer.cancel();
    }
  }

  /** A uTP dial would leave from the listening socket, for which the asker's NAT may hold a door open. */
  private async sendToken(id: Uint8Array, to: Endpoint, signal: AbortSignal): Promise<Result> {
    const { datagrams, clock } = this.services;
    const socket = await datagrams
      .bind({ host: isIpv6(to.host) ? '::' : '0.0.0.0', port: 0 }, () => {})
      .catch(() => {});
    if (!socket) return Outcome.DECLINED;
    const packet = encodeBinding({ kind: 'indication', id });
    // No answer comes, but the asker may cancel its request.
    await repeatUntil(clock, new Promise(() => {}), TOKEN_WAITS, () => socket.send(packet, to), signal);
    await socket.close();
    return Outcome.SENT;
  }
}
