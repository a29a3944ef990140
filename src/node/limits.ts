import { checkOptions, rules } from './check-options.js';

const MiB = 2 ** 20;

/** No message can be larger, whatever its type allows. A peer that announces more is lying. */
export const MAX_MESSAGE_SIZE = 1024 * MiB;

/** The bounds on what peers can make a node hold or wait for. Sizes are bytes, and times are milliseconds. */
export interface Limits {
  /** Connected peers. Past it a newcomer is refused, unless a plugin's `admit` makes room. Default 300. */
  readonly maxPeers: number;
  /** Inbound links not yet admitted. Past it the oldest of the busiest source is dropped. Default 64. */
  readonly maxPending: number;
  /** Inbound links from one IPv4 address or IPv6 /64, pending ones included. Loopback is exempt. Default 16. */
  readonly maxPerIp: number;
  /** Streams that one peer may have open to this node. Default 256. */
  readonly maxStreams: number;
  /** The size of a message whose type has no `maxSize`. Default 4 MiB. */
  readonly maxMessageSize: number;
  /** Bytes queued on one lane to one peer. An empty lane takes any legal message. Default 16 MiB. */
  readonly sendBuffer: number;
  /** Bytes held on behalf of one peer. Past it the peer gets no more credit. Default 16 MiB. */
  readonly receiveBuffer: number;
  /** Bytes in all peers' buffers. Past it credit stops, and then the largest holder is dropped. Default 256 MiB. */
  readonly memory: number;
  /** The time to reach one address. Default 10 s. */
  readonly dialTimeout: number;
  /** The time to secure a connection and exchange greetings. Default 5 s. */
  readonly handshakeTimeout: number;
  /** The time for both ends' `admit` hooks. Default 10 s. */
  readonly admitTimeout: number;
  /** The default wait of `request`, `next` and `open`. Default 10 s. */
  readonly requestTimeout: number;
  /** How long a lane may get no credit before waiting sends fail. Default 60 s. */
  readonly stallTimeout: number;
  /** How long a closing link may make no progress before it is cut. Default 5 s. */
  readonly closeTimeout: number;
}

const DEFAULTS: Limits = {
  maxPeers: 300,
  maxPending: 64,
  maxPerIp: 16,
  maxStreams: 256,
  maxMessageSize: 4 * MiB,
  sendBuffer: 16 * MiB,
  receiveBuffer: 16 * MiB,
  memory: 256 * MiB,
  dialTimeout: 10_000,
  handshakeTimeout: 5_000,
  admitTimeout: 10_000,
  requestTimeout: 10_000,
  stallTimeout: 60_000,
  closeTimeout: 5_000,
};

/** Checks the limits that a user gave, and fills in the rest. */
export function resolveLimits(given: Partial<Limits> = {}): Limits {
  checkOptions('limits', given, {
    maxPeers: rules.integer(0),
    maxPending: rules.integer(1),
    maxPerIp: rules.integer(1),
    maxStreams: rules.integer(0),
    maxMessageSize: rules.integer(1, MAX_MESSAGE_SIZE),
    sendBuffer: rules.integer(1),
    receiveBuffer: rules.integer(1),
    memory: rules.integer(1),
    dialTimeout: rules.duration,
    handshakeTimeout: rules.duration,
    admitTimeout: rules.duration,
    requestTimeout: rules.duration,
    stallTimeout: rules.duration,
    closeTimeout: rules.duration,
  });
  const present = Object.entries(given).filter(([, value]) => value !== undefined);
  return Object.freeze({ ...DEFAULTS, ...Object.fromEntries(present) });
}
