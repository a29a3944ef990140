import { checkOptions, type OptionRule, rules } from '../../src/core.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;

/** The most records in a reply. */
export const MAX_K = 64;
/** The most that `maxSize` can be. */
export const MAX_VALUE_SIZE = 64 * 1024;
/** What a puzzle's difficulty can be. */
export const DIFFICULTY: OptionRule = rules.integer(0, 32);

/** A value in the network, whose signature has been checked. */
export interface StoredValue {
  readonly key: string;
  readonly value: Uint8Array;
  /** The id of the node that put it. */
  readonly author: string;
  /** Rises with each value that its author puts. */
  readonly seq: number;
  /** Milliseconds since 1970. */
  readonly expires: number;
}

/** Options of `Kademlia`. Times are milliseconds. */
export interface KademliaOptions {
  /** The size of a bucket, and how many nodes hold each value. Default 20. */
  readonly k?: number | undefined;
  /** The most queries in flight on one path of a lookup. Default 3. */
  readonly alpha?: number | undefined;
  /** How many disjoint paths a lookup takes. Default 8. */
  readonly paths?: number | undefined;
  /** How long a lookup waits for one node, the dial included. Default 6 s. */
  readonly queryTimeout?: number | undefined;
  /** A bucket that has seen no lookup for about this long gets one. Default 30 minutes. */
  readonly refreshInterval?: number | undefined;
  /** The most entries of one bucket from one public IPv4 /24 or IPv6 /48. Default 2. */
  readonly subnetPerBucket?: number | undefined;
  /** The same for the whole table. Default 10. */
  readonly subnetPerTable?: number | undefined;
  /** Zero bits that the static puzzle asks of every key. Make keys with `mineKey`. Default 0. */
  readonly staticDifficulty?: number | undefined;
  /** Zero bits that the dynamic puzzle asks of every record. A node solves it as it starts. Default 0. */
  readonly dynamicDifficulty?: number | undefined;
  /** Whether a node may be in the table, be asked in lookups, and be the author of a value. Default: any. */
  readonly acceptId?: ((id: string) => boolean) | undefined;
  /** Whether a value may be put, held or returned. Default: any. */
  readonly acceptValue?: ((value: StoredValue) => boolean | Promise<boolean>) | undefined;
  /** The largest value, in bytes. Default 16 KiB, and at most 64 KiB. */
  readonly maxSize?: number | undefined;
  /** The longest life of a value. Default 24 hours. */
  readonly maxTtl?: number | undefined;
  /** About how often each value is copied to the nodes that are nearest by then. Default 20 minutes. */
  readonly republishInterval?: number | undefined;
  /** Bytes held for other nodes in all. Default 64 MiB. */
  readonly storeQuota?: number | undefined;
  /** Bytes held for one node, as the author or the sender. Default 4 MiB. */
  readonly peerQuota?: number | undefined;
}

/** The options with their defaults. */
export type Settings = { readonly [Name in keyof KademliaOptions]-?: NonNullable<KademliaOptions[Name]> };

const DEFAULTS: Settings = {
  k: 20,
  alpha: 3,
  paths: 8,
  queryTimeout: 6000,
  refreshInterval: 30 * MINUTE,
  subnetPerBucket: 2,
  subnetPerTable: 10,
  staticDifficulty: 0,
  dynamicDifficulty: 0,
  acceptId: () => true,
  acceptValue: () => true,
  maxSize: 16 * 1024,
  maxTtl: 24 * HOUR,
  republishInterval: 20 * MINUTE,
  storeQuota: 64 * 2 ** 20,
  peerQuota: 4 * 2 ** 20,
};

/** Checks the options, and fills in the defaults. */
export function settingsFrom(options: KademliaOptions): Settings {
  checkOptions('Kademlia', options, {
    k: rules.integer(1, MAX_K),
    alpha: rules.integer(1, MAX_K),
    paths: rules.integer(1, MAX_K),
    queryTimeout: rules.duration,
    refreshInterval: rules.duration,
    subnetPerBucket: rules.integer(1),
    subnetPerTable: rules.integer(1),
    staticDifficulty: DIFFICULTY,
    dynamicDifficulty: DIFFICULTY,
    acceptId: rules.function,
    acceptValue: rules.function,
    maxSize: rules.integer(0, MAX_VALUE_SIZE),
    maxTtl: rules.duration,
    republishInterval: rules.duration,
    storeQuota: rules.integer(0),
    peerQuota: rules.integer(0),
  });
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...DEFAULTS, ...Object.fromEntries(given) };
}
