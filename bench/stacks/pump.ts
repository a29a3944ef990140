import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Flood } from './stack.js';

/** The most written to an outlet in one turn of the event loop. A corked protomux is at its best with about this. */
const TURN_BYTES = 256 * 1024;

/** The sending side of a stack whose back-pressure is a flag and an event. */
export interface Outlet {
  /** Called around the writes of one turn, for a sender that batches by hand. */
  cork?(): void;
  uncork?(): void;
  /** Returns whether there is room for more. */
  write(payload: Uint8Array): boolean;
  /** Resolves when there is room again. Nothing, if there is room now. */
  drained(): Promise<unknown> | undefined;
}

/** A flood that writes each message to every outlet, at the pace of the slowest. */
export function pump(outlets: readonly Outlet[]): Flood {
  return async (payload, another) => {
    let going = true;
    while (going) {
      let room = true;
      for (const outlet of outlets) outlet.cork?.();
      for (let size = 0; room && size < TURN_BYTES; size += payload.length) {
        going = another();
        if (!going) break;
        for (const outlet of outlets) room = outlet.write(payload) && room;
      }
      for (const outlet of outlets) outlet.uncork?.();
      // A drain can come with no turn of the event loop, and would then starve timers and reads.
      await Promise.all([nextTurn(), ...outlets.map((outlet) => outlet.drained())]);
    }
  };
}
