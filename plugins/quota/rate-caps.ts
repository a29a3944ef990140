import { Clock, checkOptions, inject, Logger, type Peer, plugin, rules, Seams } from '../../src/core.js';
import { FairShare } from './fair-share.js';

const MIN_RATE = 1024;
const UNLIMITED = Number.POSITIVE_INFINITY;

/** Options of `RateCaps`, in bytes a second. Each is at least 1,024, and by default there is no cap. */
export interface RateCapsOptions {
  /** To all peers together. */
  readonly upload?: number | undefined;
  /** From all peers together. */
  readonly download?: number | undefined;
  /** To each peer. */
  readonly uploadPerPeer?: number | undefined;
  /** From each peer. */
  readonly downloadPerPeer?: number | undefined;
}

/** Caps the bytes a second of messages, replies and streams, by peer and by node. `high` types pass by. */
@plugin()
export class RateCaps {
  private readonly clock = inject(Clock);
  private readonly seams = inject(Seams);
  private readonly log = inject(Logger);
  private readonly upload: FairShare | undefined;
  private readonly download: FairShare | undefined;
  private warned = false;

  constructor(options: RateCapsOptions = {}) {
    const rate = rules.integer(MIN_RATE);
    checkOptions('RateCaps', options, { upload: rate, download: rate, uploadPerPeer: rate, downloadPerPeer: rate });
    this.upload = this.shareOf(options.upload, options.uploadPerPeer);
    this.download = this.shareOf(options.download, options.downloadPerPeer);
  }

  peerConnect(peer: Peer): void {
    if (!this.upload && !this.download) return;
    const paced = this.seams.pace(peer, { upload: this.upload?.join(), download: this.download?.join() });
    if (paced || this.warned) return;
    this.warned = true;
    this.log.warn({ peer: peer.id, address: peer.address }, 'This link cannot be paced, so the rate caps leave it out');
  }

  private shareOf(rate: number = UNLIMITED, ratePerPeer: number = UNLIMITED): FairShare | undefined {
    return Math.min(rate, ratePerPeer) === UNLIMITED ? undefined : new FairShare(this.clock, rate, ratePerPeer);
  }
}
