import { bytesToHex } from '@noble/hashes/utils.js';
import { type Peer, ReplyError } from '../../src/core.js';
import { bytesOf, Chunk, MAX_RUNS, MAX_WANTED, type wire } from './messages.js';
import type { Settings } from './options.js';
import type { Shelf } from './shelf.js';

/** One peer's requests that may wait for their turn. That is half of a lane, so other types still get through. */
const MAX_WAITING = 128;

/** One peer's requests. They are served one at a time, so that a peer that does not read holds one read's worth. */
class Line {
  waiting = 0;
  last: Promise<unknown> = Promise.resolve();
}

/** Answers peers from the shelf. */
export class Uploads {
  constructor(
    private readonly settings: Settings,
    private readonly shelf: Shelf,
  ) {}

  offer(query: wire.Query.$Properties, peer: Peer): wire.Offer.$Properties {
    const hash = this.allowed(query.hash, peer);
    const held = hash === undefined ? undefined : this.shelf.find(hash);
    return held ? { head: held.tree.head, runs: held.chunks.runs.slice(0, 2 * MAX_RUNS) } : {};
  }

  async serve(want: wire.Want.$Properties, peer: Peer, signal: AbortSignal): Promise<wire.Sent.$Properties> {
    const indexes = want.indexes ?? [];
    if (indexes.length > MAX_WANTED) throw new ReplyError(`Ask for at most ${MAX_WANTED} chunks at a time.`);
    const hash = this.allowed(want.hash, peer);
    if (hash === undefined) return { count: 0 };
    const line = peer.state(Line);
    if (line.waiting >= MAX_WAITING) throw new ReplyError(`${MAX_WAITING} of your requests are waiting. Ask later.`);

    const turn = line.last.then(async () => {
      const chunks = signal.aborted ? [] : await this.shelf.read(hash, indexes);
      for (const chunk of chunks) if (!signal.aborted) await peer.send(Chunk, { id: want.id ?? 0, ...chunk });
      return { count: chunks.length };
    });
    line.waiting++;
    line.last = turn.catch(() => {}).then(() => line.waiting--);
    // A peer that leaves or stalls is no fault of this handler's.
    return turn.catch(() => Promise.reject(new ReplyError('The chunks could not be sent.')));
  }

  private allowed(field: unknown, peer: Peer): string | undefined {
    const hash = bytesToHex(bytesOf(field));
    return this.shelf.find(hash) && this.settings.allow(peer, hash) === true ? hash : undefined;
  }
}
