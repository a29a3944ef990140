import { checkOptions, rules } from '../../src/core.js';
import type { NodeList } from './targets.js';

/** Options of `Peering`. */
export interface PeeringOptions {
  /** Addresses or ids of peers that are always kept, and dialed again whenever they are down. */
  readonly static?: NodeList | undefined;
  /** Ids, or addresses with ids, of peers that get a slot even when the node is full. They are not dialed. */
  readonly trusted?: NodeList | undefined;
  /** How many held peers to have, at least half of them this node's own picks. Default 8. */
  readonly target?: number | undefined;
  /** IP addresses or CIDR ranges. If given, the node links to no others. */
  readonly allow?: string | readonly string[] | undefined;
  /** IP addresses or CIDR ranges that the node never links to, whatever else allows or trusts them. */
  readonly deny?: string | readonly string[] | undefined;
  /** Dials at one time. Default 16. */
  readonly maxDials?: number | undefined;
  /** The longest wait between dials to a static peer, in milliseconds. Default 30 s. */
  readonly maxBackoff?: number | undefined;
  /** The share of slots that inbound links cannot have, from 0 to 1. Default 0.25. */
  readonly outboundShare?: number | undefined;
  /** Slots kept for trusted and static peers. Default: one for each trusted peer, up to a third of `maxPeers`. */
  readonly trustedSlots?: number | undefined;
}

/** Throws `BAD_OPTION` for an unknown option, or one of the wrong kind. */
export function checkPeeringOptions(options: PeeringOptions, maxPeers: number): void {
  checkOptions('Peering', options, {
    static: rules.strings,
    trusted: rules.strings,
    target: rules.integer(0),
    allow: rules.strings,
    deny: rules.strings,
    maxDials: rules.integer(1, 1024),
    maxBackoff: rules.duration,
    outboundShare: {
      expected: 'a number from 0 to 1',
      test: (value) => typeof value === 'number' && value >= 0 && value <= 1,
    },
    trustedSlots: rules.integer(0, maxPeers),
  });
}
