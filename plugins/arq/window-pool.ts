import { MODEST_WINDOW, SHARED_WINDOW, WINDOW } from './limits.js';

/** Bounds what all the connections of one transport hold. The node's `limits.memory` does not see into a pipe. */
export class WindowPool {
  /** Segments that are unacknowledged, or held for a reader. */
  held = 0;

  constructor(private readonly capacity = SHARED_WINDOW) {}

  /** How many segments each direction of a connection may have now. What one has beyond that, it keeps. */
  get window(): number {
    return this.held < this.capacity ? WINDOW : MODEST_WINDOW;
  }
}
