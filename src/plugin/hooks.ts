import type { Context } from '../message/context.js';
import type { DisconnectReason } from '../node/disconnect-reason.js';
import type { Peer } from '../node/peer.js';

/** `false` refuses. Anything else, or nothing, agrees. */
// biome-ignore lint/suspicious/noConfusingVoidType: a hook with no return statement must fit
export type Verdict = boolean | void | PromiseLike<boolean | void>;

/** The methods that the node looks for, by name, on each plugin. All are optional, and all may be async. */
export interface Hooks {
  /** In dependency order. Addresses are known, no peer is connected, and `connect` fails with `NOT_STARTED`. */
  startup?(): unknown;
  /** Every plugin has started, and the node accepts connections. */
  ready?(): unknown;
  /** The peer's key is proven. `false` or a throw refuses it. Until all agree, only `admission` types flow. */
  admit?(peer: Peer): Verdict;
  /** The peer is admitted. Called, but not awaited, before any handler sees it. */
  peerConnect?(peer: Peer): unknown;
  /** Before any handler, and on replies too. `false` or a throw drops the message, and stops its forwarding. */
  validate?(ctx: Context): Verdict;
  /** Every message that passed `validate`, of a known type or not, before its handlers. Replies do not come here. */
  receive?(ctx: Context): unknown;
  /** Exactly once for each `peerConnect`. */
  peerDisconnect?(peer: Peer, reason: DisconnectReason): unknown;
  /** In reverse order, for every plugin that started. All links have ended. */
  cleanup?(): unknown;
}

/** The names of the hooks. */
export const HOOK_NAMES = [
  'startup',
  'ready',
  'admit',
  'peerConnect',
  'validate',
  'receive',
  'peerDisconnect',
  'cleanup',
] as const satisfies readonly (keyof Hooks)[];
