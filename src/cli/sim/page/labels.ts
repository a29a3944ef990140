import { COLOURS } from './palette.js';
import type { Pen } from './pen.js';
import type { Point, Vertex } from './vertex.js';

const MAX_LENGTH = 32;
const HEIGHT = 12;

/** The names of one frame. One that would cover an earlier one is left out. */
export class Labels {
  private readonly taken: (Point & { readonly width: number })[] = [];

  constructor(private readonly pen: Pen) {
    const { context } = pen;
    context.font = '11px Inter, system-ui, sans-serif';
    context.textAlign = 'center';
    context.textBaseline = 'middle';
    context.lineJoin = 'round';
  }

  /** On a ring a name points outwards. Elsewhere it hangs below its node, by `clearance` pixels. */
  write(vertex: Vertex, colour: string, clearance: number): void {
    const { pen, taken } = this;
    const { name } = vertex.node;
    const text = name.length > MAX_LENGTH ? `${name.slice(0, MAX_LENGTH)}…` : name;
    const { width } = pen.context.measureText(text);
    const centre = pen.bend?.centre;
    const angle = centre ? Math.atan2(vertex.y - centre.y, vertex.x - centre.x) : Math.PI / 2;
    const x = vertex.x + Math.cos(angle) * (clearance + width / 2);
    const y = vertex.y + Math.sin(angle) * (clearance + HEIGHT / 2);
    if (taken.some((other) => Math.abs(other.y - y) < HEIGHT && 2 * Math.abs(other.x - x) < other.width + width))
      return;
    taken.push({ x, y, width });
    pen.ink(COLOURS.ground, 0.85, 4).context.strokeText(text, x, y);
    pen.ink(colour).context.fillText(text, x, y);
  }
}
