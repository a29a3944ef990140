import { type Logger, type Peer, PeerbusError } from '../../src/core.js';

type Rate = (peer: Peer) => number;

/** The plugins' measures of how useful a peer is. */
export class Ratings {
  /** Each with whether its failure has been logged. */
  private readonly all = new Set<{ rate: Rate; reported: boolean }>();

  constructor(private readonly log: Logger) {}

  add(rate: Rate): () => void {
    if (typeof rate !== 'function') throw new PeerbusError('BAD_OPTION', 'addRating() takes a function of a peer.');
    const entry = { rate, reported: false };
    this.all.add(entry);
    return () => void this.all.delete(entry);
  }

  /** A rating that fails counts as 0, or it would shut every newcomer out of a full node. */
  of(peer: Peer): number {
    let sum = 0;
    for (const entry of this.all) {
      try {
        sum += Number(entry.rate(peer)) || 0;
      } catch (error) {
        if (!entry.reported) this.log.error({ err: error, peer: peer.id }, 'A rating failed, and counts as 0.');
        entry.reported = true;
      }
    }
    // Two infinite ratings of opposite sign sum to NaN.
    return sum || 0;
  }
}
