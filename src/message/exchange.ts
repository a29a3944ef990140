import type { Link } from '../connection/link.js';
import type { Limits } from '../node/limits.js';
import type { Account, MemoryPool } from '../node/memory.js';
import type { Peer } from '../node/peer.js';
import type { Reporter } from '../node/reporter.js';
import type { Clock } from '../platform/clock.js';
import type { HookRunner } from '../plugin/hook-runner.js';
import type { Router } from './router.js';

/** What all of a node's peers share on the message path. */
export interface Services {
  readonly clock: Clock;
  readonly limits: Limits;
  readonly reporter: Reporter;
  readonly hooks: HookRunner;
  readonly router: Router;
  readonly memory: MemoryPool;
}

/** One peer, as the message path sees it. Its parts read `link` each time, so that one link can succeed another. */
export interface Exchange {
  readonly services: Services;
  readonly peer: Peer;
  readonly link: Link;
  readonly account: Account;
  readonly counters: { messagesSent: number; messagesReceived: number; unhandled: number; dropped: number };
  /** Whether both ends have admitted each other. It stays true while the link closes. */
  readonly admitted: boolean;
  /** Aborts, with `PEER_CLOSED`, when the link ends. */
  readonly signal: AbortSignal;
  /** Work has begun or ended, which matters to a link that is idle or closing. */
  stir(): void;
}
