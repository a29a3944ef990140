import { Clock, checkOptions, inject, LocalNode, type Peer, plugin, rules, type Timer } from '../../src/core.js';

/** The timeout is counted in this many ticks. */
const TICKS = 6;
/** A peer that has been silent for this many ticks is pinged, and again at each tick after. */
const QUIET_TICKS = 2;

/** Options of `Keepalive`. */
export interface KeepaliveOptions {
  /** A silent peer is dropped within this many milliseconds. `rtt` is measured as often. Default 30 s. */
  readonly timeout?: number | undefined;
}

/** What has been heard of one peer. */
class Pulse {
  bytesReceived = -1;
  silentTicks = 0;
  ticksSincePing = 0;
  /** False for a link with no pings, whose silence means nothing. */
  pingable = true;
}

/**
 * Measures `peer.rtt`, and drops a peer from which nothing comes. Any byte is a sign of life, and pings are answered
 * beneath the lanes, so neither a full link nor slow handlers can get a peer dropped.
 */
@plugin()
export class Keepalive {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly timeout: number;
  /** Runs only while there are peers, so that it never keeps a lone node's process alive. */
  private timer: Timer | undefined;

  constructor(options: KeepaliveOptions = {}) {
    checkOptions('Keepalive', options, { timeout: rules.duration });
    this.timeout = options.timeout ?? 30_000;
  }

  peerConnect(peer: Peer): void {
    this.timer ??= this.clock.every(this.timeout / TICKS, () => {
      for (const each of this.node.peers.values()) this.check(each);
    });
    this.ping(peer, peer.state(Pulse));
  }

  peerDisconnect(): void {
    if (this.node.peers.size > 0) return;
    this.timer?.cancel();
    this.timer = undefined;
  }

  /** Silence is counted in ticks and not in time, so that a stall of this process is not blamed on its peers. */
  private check(peer: Peer): void {
    const pulse = peer.state(Pulse);
    if (!pulse.pingable) return;
    const { bytesReceived } = peer.stats;
    pulse.silentTicks = bytesReceived === pulse.bytesReceived ? pulse.silentTicks + 1 : 0;
    pulse.bytesReceived = bytesReceived;

    // The last byte came at some time within the tick before the silent ones, so this is within the timeout.
    if (pulse.silentTicks >= TICKS - 1) {
      peer.abort({ code: 'TIMEOUT', message: `Nothing came from the peer within ${this.timeout} ms.` });
    } else if (++pulse.ticksSincePing >= TICKS || pulse.silentTicks >= QUIET_TICKS) {
      this.ping(peer, pulse);
    }
  }

  private ping(peer: Peer, pulse: Pulse): void {
    pulse.ticksSincePing = 0;
    peer.ping().catch((error) => {
      if (error.code === 'UNSUPPORTED') pulse.pingable = false;
    });
  }
}
