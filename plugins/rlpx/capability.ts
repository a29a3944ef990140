import type { Type } from '../../src/core.js';

/** A sub-protocol in one version, as `Hello` lists it. */
export interface CapabilityId {
  /** Up to 8 ASCII characters. Give the plugin the same name, for `peer.supports` and `peer.version`. */
  readonly name: string;
  readonly version: number;
}

/** One version of a sub-protocol, and its messages. */
export interface Capability extends CapabilityId {
  /** Types by their codes, which start at 0. A request takes two: one for the type, and one for its `.reply`. */
  readonly messages: Readonly<Record<number, Type>>;
  /** How many codes the version has, unused ones included. Both ends must agree. Default: the highest code plus 1. */
  readonly length?: number | undefined;
  /**
   * Where requests and replies have their id. `'outside'` sends `[id, value]`, as eth does, and is the default.
   * `'inside'` puts it first in the value's own list, `[id, ...value]`, as snap does.
   */
  readonly requestId?: 'outside' | 'inside' | undefined;
}

/** As in `eth/68`. */
export function labelOf({ name, version }: CapabilityId): string {
  return `${name}/${version}`;
}

/** Its types, each with its code. */
export function entriesOf({ messages }: Capability): [code: number, type: Type][] {
  return Object.entries(messages).map(([code, type]) => [Number(code), type]);
}
