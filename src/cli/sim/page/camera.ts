import type { Point, Vertex } from './vertex.js';

const MARGIN = 44;
const MAX_ZOOM = 24;
/** Nodes cover about two thirds of the way to their goals in this many milliseconds. */
const GLIDE = 110;

/** Turns goals into pixels. It fits them all in, and the user's zoom and pan come on top. */
export class Camera {
  width = 0;
  height = 0;
  zoom = 1;
  /** Pixels for one unit of the goals. */
  scale = 1;
  /** Where the goals' origin is drawn. */
  readonly centre: Point = { x: 0, y: 0 };
  private readonly offset: Point = { x: 0, y: 0 };

  pan(dx: number, dy: number): void {
    this.offset.x += dx;
    this.offset.y += dy;
  }

  /** What is under `point` stays there. */
  zoomAt(point: Point, factor: number): void {
    const zoom = Math.min(MAX_ZOOM, Math.max(0.5, this.zoom * factor));
    const shrink = 1 - zoom / this.zoom;
    this.pan((point.x - this.width / 2 - this.offset.x) * shrink, (point.y - this.height / 2 - this.offset.y) * shrink);
    this.zoom = zoom;
  }

  reset(): void {
    this.zoom = 1;
    this.pan(-this.offset.x, -this.offset.y);
  }

  /** Moves every node towards its goal, and says whether any has moved. The unit circle is always in view. */
  glide(vertices: readonly Vertex[], elapsed: number): boolean {
    const xs = vertices.map(({ goal }) => goal.x);
    const ys = vertices.map(({ goal }) => goal.y);
    const [left, right] = [Math.min(-1, ...xs), Math.max(1, ...xs)];
    const [top, bottom] = [Math.min(-1, ...ys), Math.max(1, ...ys)];
    const fit = Math.min((this.width - 2 * MARGIN) / (right - left), (this.height - 2 * MARGIN) / (bottom - top));
    this.scale = Math.max(1, fit) * this.zoom;
    this.centre.x = this.width / 2 + this.offset.x - (this.scale * (left + right)) / 2;
    this.centre.y = this.height / 2 + this.offset.y - (this.scale * (top + bottom)) / 2;

    let hasMoved = false;
    for (const vertex of vertices) {
      const x = this.centre.x + vertex.goal.x * this.scale;
      const y = this.centre.y + vertex.goal.y * this.scale;
      const distance = Math.abs(x - vertex.x) + Math.abs(y - vertex.y);
      if (distance < 0.3) continue;
      const share = 1 - Math.exp(-elapsed / GLIDE);
      const isNew = Number.isNaN(distance);
      vertex.x = isNew ? x : vertex.x + (x - vertex.x) * share;
      vertex.y = isNew ? y : vertex.y + (y - vertex.y) * share;
      hasMoved = true;
    }
    return hasMoved;
  }
}
