import type { Clock, LocalNode, Logger, Random, Store } from '../../src/core.js';
import type { Peering } from '../peering/index.js';
import type { Enode, EnodeIdentity } from '../rlpx/index.js';
import type { Settings } from './options.js';

/** What the plugin's parts are built on. */
export interface Services {
  readonly settings: Settings;
  readonly node: LocalNode;
  readonly identity: EnodeIdentity;
  readonly peering: Peering;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  readonly store: Store;
}

/** Whether a node is another than this one, and passes `Peering`'s lists and the user's `acceptNode`. */
export function accepts({ settings, identity, peering, log }: Services, { id, host, port, udpPort }: Enode): boolean {
  try {
    return id !== identity.id && peering.isAllowed(host) && settings.acceptNode({ id, host, port, udpPort }) === true;
  } catch (err) {
    log.error({ err }, 'The option acceptNode threw, so the node is refused.');
    return false;
  }
}
