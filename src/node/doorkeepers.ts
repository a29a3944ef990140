import type { Address } from '../identity/address.js';
import { coded } from './errors.js';
import type { Peer } from './peer.js';
import type { Reporter } from './reporter.js';
import type { Doorkeeper } from './seams.js';

/** Asks each of a node's doorkeepers. All must agree, and one that throws has refused. */
export class Doorkeepers {
  private readonly all: Doorkeeper[] = [];

  constructor(private readonly reporter: Reporter) {}

  add(doorkeeper: Doorkeeper): void {
    this.all.push(doorkeeper);
  }

  /** Whether any has a say in who gets a seat. */
  get judgeSeats(): boolean {
    return this.all.some((doorkeeper) => doorkeeper.maySeat);
  }

  mayDial(address: Address): boolean {
    return this.agree((doorkeeper) => doorkeeper.mayDial?.(address));
  }

  maySeat(newcomer: Peer, seated: ReadonlySet<Peer>): boolean {
    return this.agree((doorkeeper) => doorkeeper.maySeat?.(newcomer, seated));
  }

  private agree(ask: (doorkeeper: Doorkeeper) => boolean | undefined): boolean {
    try {
      return this.all.every((doorkeeper) => ask(doorkeeper) !== false);
    } catch (thrown) {
      this.reporter.error(coded(thrown, 'PLUGIN_FAILED', 'A doorkeeper failed'));
      return false;
    }
  }
}
