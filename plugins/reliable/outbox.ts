import { type Clock, type Peer, PeerbusError, printable, type Timer } from '../../src/core.js';
import { shortId } from '../primitives/index.js';
import type { Journal, SavedEntry } from './journal.js';
import { Queue } from './queue.js';
import { errorOf } from './receipts.js';
import { type Carriers, type Offer, Outcome, type Receipt, WINDOW } from './wire.js';

/** No further entry is sent while this many bytes are in flight. */
const WINDOW_BYTES = 4 * 2 ** 20;
/** After a setback on a link that lives on, sending begins again this many milliseconds later. */
const RETRY_WAIT = 1000;
const NO_TIMEOUT = { timeout: Number.POSITIVE_INFINITY };

/** An entry that waits for its receipt. */
export interface Entry extends SavedEntry {
  /** What it counts against the limits. */
  readonly size: number;
  /** It is not sent before it is stored. */
  stored: boolean;
  expiry?: Timer;
  /** Settles `delivered`. An entry from before a restart has none. */
  readonly settle?: (error?: PeerbusError) => void;
}

/** What an outbox needs of its node. */
export interface OutboxContext {
  readonly clock: Clock;
  readonly journal: Journal;
  readonly carriers: Carriers;
  /** An entry has left the outbox for good. */
  onEnd(entry: Entry, error: PeerbusError | undefined): void;
}

/** One pass through the entries on one link, from the oldest on. */
interface Pass {
  readonly peer: Peer;
  /** The entries that it has yet to send. */
  readonly unsent: Queue<Entry>;
  previous: Entry | undefined;
  count: number;
  bytes: number;
  /** Once it is set, the pass sends no more, and another follows. */
  spoiled: boolean;
}

/** The entries that wait for one node, and their sending. */
export class Outbox {
  /** Oldest first. */
  readonly entries = new Queue<Entry>();
  bytes = 0;
  private pass: Pass | undefined;

  constructor(private readonly context: OutboxContext) {}

  add(entry: Entry): void {
    const { clock } = this.context;
    const expires = Number(entry.record.expires ?? 0);
    this.entries.add(entry);
    this.bytes += entry.size;
    this.pass?.unsent.add(entry);
    if (expires === 0) return;
    entry.expiry = clock.after(expires - clock.wall(), () => {
      const problem = `'${printable(nameOf(entry))}' expired before ${shortId(entry.id)} confirmed it`;
      this.end(entry, new PeerbusError('EXPIRED', `${problem}. Give it a longer 'ttl'.`, { peer: entry.id }));
    });
  }

  end(entry: Entry, error?: PeerbusError): void {
    if (!this.entries.delete(entry)) return;
    this.bytes -= entry.size;
    this.pass?.unsent.delete(entry);
    entry.expiry?.cancel();
    this.context.onEnd(entry, error);
    this.pump();
  }

  /** Ends every entry, with none sent meanwhile, and returns how many there were. */
  clear(error: PeerbusError): number {
    const entries = [...this.entries];
    this.pass?.unsent.clear();
    for (const entry of entries) this.end(entry, error);
    return entries.length;
  }

  /** Sends everything again over this link. The receiver drops what it has had. */
  begin(peer: Peer): void {
    this.pass = { peer, unsent: new Queue(this.entries), previous: undefined, count: 0, bytes: 0, spoiled: false };
    this.pump();
  }

  pump(): void {
    const { pass } = this;
    if (!pass?.peer.connected) return;
    for (let entry = pass.unsent.first; entry; entry = pass.unsent.first) {
      if (pass.spoiled || !entry.stored || pass.count >= WINDOW || pass.bytes >= WINDOW_BYTES) return;
      pass.unsent.delete(entry);
      this.send(entry, pass);
    }
  }

  private async send(entry: Entry, pass: Pass): Promise<void> {
    const { clock, carriers } = this.context;
    const offer = this.offerOf(entry, pass);
    if (!offer) return;
    pass.previous = entry;
    pass.count++;
    pass.bytes += entry.size;
    const carrier = carriers.like(entry.record.compress === true, entry.record.relay === true);
    const receipt = await pass.peer.request(carrier, offer, NO_TIMEOUT).catch(receiptAfter);
    pass.count--;
    pass.bytes -= entry.size;

    const outcome = receipt.outcome ?? Outcome.NOT_NOW;
    if (outcome === Outcome.NOT_NOW) pass.spoiled = true;
    else this.end(entry, outcome === Outcome.HANDLED ? undefined : errorOf(receipt, nameOf(entry), entry.id));
    if (!pass.spoiled) this.pump();
    else if (pass.count === 0 && pass.peer.connected)
      clock.after(RETRY_WAIT, () => this.pass === pass && this.begin(pass.peer));
  }

  /** There is none for an entry whose time is up, and whose timer is about to end it. */
  private offerOf({ seq, record }: Entry, { previous, count }: Pass): Offer | undefined {
    const { clock, journal } = this.context;
    const expires = Number(record.expires ?? 0);
    const ttl = expires && Math.ceil(expires - clock.wall());
    if (expires && ttl <= 0) return undefined;
    const oldest = this.entries.first;
    // With nothing in flight, all before it has been dealt with, even if the receiver has forgotten that since.
    const after = count > 0 ? (previous?.seq ?? 0) : 0;
    return { epoch: journal.epoch, seq, previous: after, oldest: oldest?.seq ?? seq, ttl, letter: record.letter };
  }
}

/** An offer that is too large for the receiver will always be. After any other failure it is sent again. */
function receiptAfter({ code }: PeerbusError): Receipt {
  return { outcome: code === 'MESSAGE_TOO_LARGE' ? Outcome.MESSAGE_TOO_LARGE : Outcome.NOT_NOW };
}

function nameOf({ record: { letter } }: SavedEntry): string {
  return String(letter?.name || letter?.opcode);
}
