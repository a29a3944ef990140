import type { Point } from './vertex.js';

/** Draws on a canvas in CSS pixels. */
export class Pen {
  readonly context: CanvasRenderingContext2D;
  /** If set, links bend towards the centre of this circle, and the more so the further they reach round it. */
  bend: { readonly centre: Point; readonly radius: number } | undefined;

  constructor(
    readonly canvas: HTMLCanvasElement,
    settings?: CanvasRenderingContext2DSettings,
  ) {
    const context = canvas.getContext('2d', settings);
    if (!context) throw new Error('This browser cannot draw on a canvas.');
    this.context = context;
  }

  /** Empties the canvas, and gives it this size. */
  clear(width: number, height: number): void {
    const { canvas, context } = this;
    const ratio = Math.min(2, devicePixelRatio);
    const [columns, rows] = [Math.round(width * ratio), Math.round(height * ratio)];
    if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    context.clearRect(0, 0, width, height);
  }

  /** Strokes the first `share` of a link, and returns the point that it reached. */
  link(from: Point, to: Point, share = 1): Point {
    const { context, bend } = this;
    context.beginPath();
    context.moveTo(from.x, from.y);
    let end = between(from, to, share);
    if (bend) {
      const reach = Math.hypot(to.x - from.x, to.y - from.y) / bend.radius;
      const control = between(between(from, to, 0.5), bend.centre, Math.min(0.8, reach * 0.75));
      const near = between(from, control, share);
      end = between(near, between(control, to, share), share);
      context.quadraticCurveTo(near.x, near.y, end.x, end.y);
    } else {
      context.lineTo(end.x, end.y);
    }
    context.stroke();
    return end;
  }

  /** Sets the colour of strokes and fills. */
  ink(colour: string, alpha = 1, lineWidth = 1): this {
    const { context } = this;
    context.strokeStyle = colour;
    context.fillStyle = colour;
    context.globalAlpha = alpha;
    context.lineWidth = lineWidth;
    return this;
  }

  disc(centre: Point, radius: number): void {
    this.trace(centre, radius).fill();
  }

  circle(centre: Point, radius: number): void {
    this.trace(centre, radius).stroke();
  }

  cross({ x, y }: Point, arm: number): void {
    const { context } = this;
    context.beginPath();
    for (const slope of [arm, -arm]) {
      context.moveTo(x - arm, y - slope);
      context.lineTo(x + arm, y + slope);
    }
    context.stroke();
  }

  private trace({ x, y }: Point, radius: number): CanvasRenderingContext2D {
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
    return this.context;
  }
}

function between(a: Point, b: Point, share: number): Point {
  return { x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share };
}
