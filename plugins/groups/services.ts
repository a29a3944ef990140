import {
  type Clock,
  Emitter,
  type LocalNode,
  type Logger,
  PeerbusError,
  type Random,
  type Seams,
} from '../../src/core.js';
import type { LinkKeeper } from '../keeper/index.js';
import { type NodeList, parseTargets } from '../peering/index.js';
import type { Carriers } from './wire.js';

/** The default of every wait, in milliseconds. */
export const DEFAULT_TIMEOUT = 30_000;

/** What groups and domains need of their node. */
export interface Services {
  readonly node: LocalNode;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  readonly seams: Seams;
  readonly links: LinkKeeper;
  readonly carriers: Carriers;
}

/** An emitter whose listeners' failures are logged. */
export function emitterOf<Args extends Record<keyof Args, unknown[]>>(
  { log }: Services,
  names: readonly (keyof Args & string)[],
): Emitter<Args> {
  return new Emitter<Args>(names, (err, name) => log.error({ err }, `A listener of '${String(name)}' failed.`));
}

/** The addresses of each node in a list, by id. Throws `BAD_ADDRESS` for an entry with no id. */
export function membersOf(list: NodeList): Map<string, readonly string[]> {
  const entries = parseTargets(list).map(({ id, addresses }) => {
    if (id !== undefined) return [id, addresses] as const;
    throw new PeerbusError(
      'BAD_ADDRESS',
      `The member '${addresses[0]}' has no id. Write it like 'tcp://ID@host:4001'.`,
    );
  });
  return new Map(entries);
}
