import type { Discv4 } from '../discv4/index.js';
import { rlp } from '../rlpx/index.js';
import type { ForkSchedule, Moment } from './fork-id.js';
import { FORK_ID } from './messages.js';

const KEY = 'eth';
const entry = rlp(rlp.struct({ forkId: FORK_ID }, { open: true }));

/**
 * Puts the fork id in this node's record, and has discovery offer only nodes whose own fits.
 * Returns what to call when the head has moved.
 */
export function joinDiscovery(discv4: Discv4, forks: ForkSchedule, head: () => Moment): () => void {
  discv4.addFilter((record) => {
    const theirs = record.get(KEY);
    return theirs !== undefined && forks.objection(head(), entry.decode(theirs).forkId) === undefined;
  });
  const update = (): void => discv4.setEntry(KEY, entry.encode({ forkId: forks.idAt(head()) }));
  update();
  return update;
}
