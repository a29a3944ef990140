import type { NodeSummary } from '../api.js';

export interface Point {
  x: number;
  y: number;
}

/** A node on the canvas. */
export class Vertex implements Point {
  /** Where it is drawn, in pixels. It glides towards `goal`. */
  x = Number.NaN;
  y = Number.NaN;
  /** Where the view wants it, in units of the view's own. */
  readonly goal: Point = { x: 0, y: 0 };
  degree = 0;
  /** During a partition, -1 or 1. */
  side = 0;
  /** When it last started or went down, by the page's real clock. */
  changedAt = Number.NEGATIVE_INFINITY;

  constructor(
    public node: NodeSummary,
    readonly index: number,
  ) {}
}
