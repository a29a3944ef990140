import { checkOptions, type Limits, type OptionRule, rules } from '../../src/core.js';

const MIB = 2 ** 20;

/** Options of `Reliable`. */
export interface ReliableOptions {
  /** The most entries that wait for one node. Default 100,000. */
  readonly maxEntries?: number | undefined;
  /** The most bytes that wait for one node. Default 64 MiB. */
  readonly maxBytes?: number | undefined;
  /** The most bytes that wait for all nodes. Default 256 MiB. */
  readonly maxTotalBytes?: number | undefined;
  /** The largest encoded value. Default `limits.maxMessageSize`. */
  readonly maxSize?: number | undefined;
  /** How many senders' positions are kept. Past it, that of the one heard longest ago is forgotten. Default 10,000. */
  readonly maxSenders?: number | undefined;
  /** Milliseconds until an entry expires, unless it has its own `ttl`. Default: never. */
  readonly ttl?: number | undefined;
  /** Waits for the disk at each write, so that a power cut loses nothing either. Default `false`. */
  readonly sync?: boolean | undefined;
}

/** The options, with their defaults. */
export type Settings = { readonly [Name in keyof ReliableOptions]-?: NonNullable<ReliableOptions[Name]> };

export const TTL: OptionRule = { ...rules.integer(1), expected: 'a whole number of milliseconds above 0, or Infinity' };

export function settingsOf(options: ReliableOptions, limits: Limits): Settings {
  const count = rules.integer(1);
  checkOptions('Reliable', options, {
    maxEntries: count,
    maxBytes: count,
    maxTotalBytes: count,
    maxSize: rules.integer(0, 512 * MIB),
    maxSenders: count,
    ttl: TTL,
    sync: rules.boolean,
  });
  return {
    maxEntries: options.maxEntries ?? 100_000,
    maxBytes: options.maxBytes ?? 64 * MIB,
    maxTotalBytes: options.maxTotalBytes ?? 256 * MIB,
    maxSize: options.maxSize ?? limits.maxMessageSize,
    maxSenders: options.maxSenders ?? 10_000,
    ttl: options.ttl ?? Number.POSITIVE_INFINITY,
    sync: options.sync ?? false,
  };
}
