/** What the lanes to all peers have done since the node started. */
export interface UdpStats {
  /** Messages that a lane took. */
  readonly sent: number;
  /** Of those, how many went over the link after all. */
  readonly resent: number;
  /** Messages that arrived by UDP. */
  readonly received: number;
  /** Messages that arrived and were malformed, or found the handlers too far behind. */
  readonly dropped: number;
  readonly packetsSent: number;
  readonly packetsReceived: number;
  /** Packets that were forged, replayed, malformed, for no lane, or from another IP address than their peer's. */
  readonly packetsRefused: number;
}

/** The same, as the lanes write it. */
export type Counters = { -readonly [Name in keyof UdpStats]: number };
