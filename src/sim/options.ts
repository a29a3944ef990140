import { isIP } from 'node:net';
import { checkOptions, type OptionRule, rules } from '../node/check-options.js';
import type { NodeOptions } from '../node/options.js';
import { NODE_RULES } from '../node/options.js';
import type { Latency } from './network.js';

/** Bytes a second: the same both ways, or each way by itself. */
export type Bandwidth = number | { readonly up: number; readonly down: number };

/** Options of `sim.add`: those of `createNode`, and the node's place on the network. */
export interface SimNodeOptions extends NodeOptions {
  /** Stands for the node wherever the simulation takes one, and is its host name. */
  readonly name?: string | undefined;
  readonly tags?: readonly string[] | undefined;
  /** Nodes may share one. Default: a public address in a subnet of its own. */
  readonly ip?: string | undefined;
  /** With `false`, it listens but strangers never get through, as behind a NAT. Default `true`. */
  readonly inbound?: boolean | undefined;
  /** Default: the simulation's. */
  readonly bandwidth?: Bandwidth | undefined;
  /** Milliseconds by which its wall clock is ahead, or behind if negative. Default 0. */
  readonly skew?: number | undefined;
}

/** What can change while a simulation runs. */
export interface Conditions {
  /** Default `[1, 10]`. */
  readonly latency?: Latency | undefined;
  /** The share of packets that are lost, from 0 to 0.99. Default 0. */
  readonly loss?: number | undefined;
}

/** Options of `simulate`. */
export interface SimOptions extends Conditions {
  /** Decides everything that is left to chance. `PEERBUS_SEED` overrides it. Default: a new one for each run. */
  readonly seed?: number | string | undefined;
  /** Of each node. Default: no limit. */
  readonly bandwidth?: Bandwidth | undefined;
  /** Runs Noise and Ed25519, and not their cheap stand-ins. Default `false`. */
  readonly secure?: boolean | undefined;
  /** The virtual milliseconds after which it fails. Default: an hour, plus every stated wait of a minute or more. */
  readonly timeLimit?: number | undefined;
  /** Options for every node. A node's own replace them one by one. */
  readonly defaults?: SimNodeOptions | undefined;
}

const isTime = (value: unknown): value is number => Number.isFinite(value) && (value as number) >= 0;
const isRate = (value: unknown): boolean => typeof value === 'number' && value > 0;

/** For a stretch of virtual time, which no real timer has to hold. */
export const SPAN: OptionRule = {
  expected: 'a number of milliseconds, 0 or more',
  test: (value) => typeof value === 'number' && value >= 0,
};

export const NODE_LIST: OptionRule = {
  expected: 'a list of nodes',
  test: (value) => typeof value === 'object' && Symbol.iterator in Object(value),
};

const BANDWIDTH: OptionRule = {
  expected: 'a number of bytes a second above 0, or { up, down }',
  test: (value) => isRate(value) || (isRate(Object(value).up) && isRate(Object(value).down)),
};

export const CONDITION_RULES = {
  latency: {
    expected: 'milliseconds, a range such as [20, 80], or a function of two nodes',
    test: (value: unknown) =>
      isTime(value) ||
      typeof value === 'function' ||
      (Array.isArray(value) && value.length === 2 && value.every(isTime) && Number(value[0]) <= Number(value[1])),
  },
  loss: { expected: 'a share from 0 to 0.99', test: (value: unknown) => isTime(value) && value <= 0.99 },
};

/** The options that the simulator takes for itself. */
export const PLACE_RULES = {
  name: rules.string,
  tags: {
    expected: 'an array of strings',
    test: (value: unknown) => Array.isArray(value) && rules.strings.test(value),
  },
  ip: { expected: 'an IP address', test: (value: unknown) => typeof value === 'string' && isIP(value) !== 0 },
  inbound: rules.boolean,
  bandwidth: BANDWIDTH,
  skew: { expected: 'a whole number of milliseconds', test: Number.isInteger },
};

export function checkSimOptions(options: SimOptions): void {
  checkOptions('simulate()', options, {
    ...CONDITION_RULES,
    seed: { expected: 'a number or a string', test: (value) => Number.isFinite(value) || rules.string.test(value) },
    bandwidth: BANDWIDTH,
    secure: rules.boolean,
    timeLimit: SPAN,
    defaults: rules.object,
  });
  if (options.defaults) checkSimNodeOptions("the 'defaults' of simulate()", options.defaults);
}

export function checkSimNodeOptions(owner: string, options: SimNodeOptions): void {
  checkOptions(owner, options, { ...NODE_RULES, ...PLACE_RULES });
}
