import { checkOptions, type Limits, type OptionRule, rules } from '../../src/core.js';

/** The longest name of a channel, a type or a codec, in UTF-16 code units. */
export const MAX_NAME_LENGTH = 256;
const DAY = 24 * 60 * 60 * 1000;

/** Options of `Broadcast`. Times are milliseconds. */
export interface BroadcastPluginOptions {
  /** `'flood'` sends each message over every held link, and does not install Kademlia. Default `'kadcast'`. */
  readonly mode?: 'kadcast' | 'flood' | undefined;
  /** Links held for each bucket. Default 3. */
  readonly beta?: number | undefined;
  /** How long a message that this node publishes stays valid. Default 60 s, or `maxTtl` if that is less. */
  readonly ttl?: number | undefined;
  /** The longest life that a message may have. Default 10 minutes. */
  readonly maxTtl?: number | undefined;
  /** How far an author's clock may be from this node's. Default 60 s. */
  readonly clockSkew?: number | undefined;
  /** The largest encoded value that is published or forwarded. Default `limits.maxMessageSize`. */
  readonly maxSize?: number | undefined;
  /** How long an announced payload has to come by itself. Default 500 ms. */
  readonly pullDelay?: number | undefined;
  /** The time between rounds of digests. Default 1 s. */
  readonly digestInterval?: number | undefined;
  /** How many unexpired ids, and how many duplicate keys, are remembered. Default 500,000. */
  readonly maxSeen?: number | undefined;
  /** Bytes of recent messages kept for peers to pull. Default 64 MiB. */
  readonly archiveSize?: number | undefined;
  /** Messages a second that one link may bring of types unknown here. Each 4 KiB counts as one. Default 2,000. */
  readonly unknownRate?: number | undefined;
}

/** Options of `publish`. */
export interface PublishOptions {
  /** Runs this node's handlers too, if it is subscribed to the channel or there is none. Default `false`. */
  readonly self?: boolean | undefined;
  /** Only nodes that subscribe to it run their handlers. Default: none, so all do. */
  readonly channel?: string | undefined;
  /** Milliseconds for which the message stays valid, at most `maxTtl`. Default: the plugin's `ttl`. */
  readonly ttl?: number | undefined;
}

/** The options with their defaults filled in. */
export type Settings = { readonly [Name in keyof BroadcastPluginOptions]-?: NonNullable<BroadcastPluginOptions[Name]> };

/** What may name a channel. */
export const CHANNEL: OptionRule = {
  expected: `a string of 1 to ${MAX_NAME_LENGTH} characters`,
  test: (value) => typeof value === 'string' && value !== '' && value.length <= MAX_NAME_LENGTH && value.isWellFormed(),
};

/** Checks the options, and fills in the defaults. */
export function settingsOf(options: BroadcastPluginOptions, limits: Limits): Settings {
  checkOptions('Broadcast', options, {
    mode: rules.oneOf('kadcast', 'flood'),
    beta: rules.integer(1, 20),
    ttl: rules.integer(1, DAY),
    maxTtl: rules.integer(1, DAY),
    clockSkew: rules.integer(0, DAY),
    maxSize: rules.integer(0, 2 ** 29),
    pullDelay: rules.duration,
    digestInterval: rules.duration,
    maxSeen: rules.integer(1, 2 ** 23),
    archiveSize: rules.integer(1),
    unknownRate: rules.integer(0),
  });
  const maxTtl = options.maxTtl ?? 600_000;
  checkOptions('Broadcast', { ttl: options.ttl }, { ttl: rules.integer(1, maxTtl) });
  return {
    mode: options.mode ?? 'kadcast',
    beta: options.beta ?? 3,
    ttl: options.ttl ?? Math.min(60_000, maxTtl),
    maxTtl,
    clockSkew: options.clockSkew ?? 60_000,
    maxSize: options.maxSize ?? Math.min(limits.maxMessageSize, 2 ** 29),
    pullDelay: options.pullDelay ?? 500,
    digestInterval: options.digestInterval ?? 1000,
    maxSeen: options.maxSeen ?? 500_000,
    archiveSize: options.archiveSize ?? 64 * 2 ** 20,
    unknownRate: options.unknownRate ?? 2000,
  };
}
