import type { Camera } from './camera.js';
import type { Edge, Graph } from './graph.js';
import { COLOURS } from './palette.js';
import { Pen } from './pen.js';

/** The most links that one frame draws. */
const BATCH = 500;
/** Links come and go all the time, so a still picture is redrawn only this often. */
const REST = 400;

/**
 * The canvas behind the nodes. 500 nodes hold some 10,000 links, too many for one frame: while nodes move it shows a
 * sample, and once they rest it draws them all out of sight, a batch a frame, and then shows the result.
 */
export class LinkLayer {
  private readonly visible: Pen;
  private readonly hidden = new Pen(document.createElement('canvas'), { willReadFrequently: true });
  /** What is still to be drawn of the hidden picture. */
  private queue: Edge[] = [];
  private total = 0;
  private drawn = { revision: -1, at: 0 };

  constructor(canvas: HTMLCanvasElement) {
    this.visible = new Pen(canvas);
  }

  paint(graph: Graph, { width, height }: Camera, bend: Pen['bend'], hasMoved: boolean, now: number): void {
    const { visible, hidden, drawn } = this;
    visible.bend = bend;
    hidden.bend = bend;
    const revision = graph.revisions.links + graph.revisions.nodes;
    if (hasMoved) {
      const stride = Math.ceil(graph.edges.size / BATCH);
      const sample = [...graph.edges.values()].filter(({ from, to }) => (from.index * 31 + to.index) % stride === 0);
      visible.clear(width, height);
      stroke(visible, sample, sample.length);
      this.queue = [];
      this.drawn = { revision: -1, at: 0 };
      return;
    }
    if (this.queue.length === 0) {
      if (revision === drawn.revision || (graph.edges.size > BATCH && now < drawn.at + REST)) return;
      this.queue = [...graph.edges.values()];
      this.total = this.queue.length;
      drawn.revision = revision;
      hidden.clear(width, height);
    }
    stroke(hidden, this.queue.splice(-BATCH), this.total);
    // A canvas only records strokes until its pixels are needed, which would put all the work into the last frame.
    hidden.context.getImageData(0, 0, 1, 1);
    if (this.queue.length > 0) return;
    visible.clear(width, height);
    visible.ink(COLOURS.link).context.drawImage(hidden.canvas, 0, 0, width, height);
    drawn.at = now;
  }
}

/** The more links there are in all, the fainter each is. Those that a partition cuts are red. */
function stroke(pen: Pen, edges: readonly Edge[], total: number): void {
  const alpha = Math.min(1, 8 / Math.sqrt(total));
  // Lines no wider than a pixel of the device are far cheaper to draw.
  const width = total > 100 ? 0.5 : 1;
  pen.ink(COLOURS.link, alpha, width);
  for (const { from, to } of edges) if (from.side === to.side) pen.link(from, to);
  pen.ink(COLOURS.crashed, alpha * 0.6, width);
  for (const { from, to } of edges) if (from.side !== to.side) pen.link(from, to);
}
