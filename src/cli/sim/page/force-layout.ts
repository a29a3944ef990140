import type { Graph } from './graph.js';
import type { Vertex } from './vertex.js';

const COOLING = 0.985;
/** Below this heat nothing moves. */
const FROZEN = 0.02;
const DAMPING = 0.6;
const MAX_STEP = 4;

interface Body {
  readonly vertex: Vertex;
  side: number;
  x: number;
  y: number;
  vx: number;
  vy: number;
}

/** Nodes repel each other, links pull like springs, and the two sides of a partition drift apart. */
export class ForceLayout {
  private readonly bodies = new WeakMap<Vertex, Body>();
  private heat = 1;
  private seen = { nodes: -1, edges: 0 };

  /** Moves the goals one step. */
  step(graph: Graph): void {
    const bodies = [...graph.vertices.values()].map((vertex) => this.bodyOf(vertex, graph.vertices.size));
    this.warm(graph);
    if (this.heat > FROZEN) {
      this.repel(bodies);
      this.pull(graph);
      this.move(bodies);
      this.heat *= COOLING;
    }
    for (const { vertex, x, y } of bodies) Object.assign(vertex.goal, { x, y });
  }

  /** They start on a circle in the order of adding, where a ring or a chain has no knot to undo. */
  private bodyOf(vertex: Vertex, count: number): Body {
    const known = this.bodies.get(vertex);
    if (known) return Object.assign(known, { side: vertex.side });
    const angle = (2 * Math.PI * vertex.index) / count + Math.random() / count;
    const radius = 2 * Math.sqrt(count);
    const body = { vertex, side: vertex.side, x: radius * Math.cos(angle), y: radius * Math.sin(angle), vx: 0, vy: 0 };
    this.bodies.set(vertex, body);
    return body;
  }

  /** A few links more or less among thousands are no reason to move. */
  private warm({ revisions, edges }: Graph): void {
    if (revisions.nodes === this.seen.nodes && Math.abs(edges.size - this.seen.edges) <= edges.size / 50) return;
    this.seen = { nodes: revisions.nodes, edges: edges.size };
    this.heat = Math.max(this.heat, 0.5);
  }

  private repel(bodies: readonly Body[]): void {
    for (const a of bodies) {
      for (const b of bodies) {
        if (b === a) break;
        if (a.side !== b.side) continue;
        const dx = a.x - b.x;
        const dy = a.y - b.y;
        const push = (0.1 * this.heat) / (dx * dx + dy * dy + 0.01);
        a.vx += dx * push;
        a.vy += dy * push;
        b.vx -= dx * push;
        b.vy -= dy * push;
      }
    }
  }

  private pull({ edges }: Graph): void {
    for (const { from, to } of edges.values()) {
      const a = this.bodies.get(from);
      const b = this.bodies.get(to);
      if (!a || !b || from.side !== to.side) continue;
      // Dividing by the degree keeps a node with many links from being flung about.
      const strength = (0.5 * this.heat) / Math.max(from.degree, to.degree);
      const dx = (b.x - a.x) * strength;
      const dy = (b.y - a.y) * strength;
      a.vx += dx;
      a.vy += dy;
      b.vx -= dx;
      b.vy -= dy;
    }
  }

  private move(bodies: readonly Body[]): void {
    // A side's radius is at most the root of its count, times that of the repulsion over its gravity.
    const apart = 0.85 * Math.sqrt(bodies.length / 2);
    const limit = (speed: number): number => Math.max(-MAX_STEP, Math.min(MAX_STEP, speed * DAMPING));
    for (const body of bodies) {
      const { degree, side } = body.vertex;
      // Nothing else holds a node that has no links.
      const gravity = this.heat * (degree === 0 ? 0.2 : side === 0 ? 0.01 : 0.12);
      body.vx = limit(body.vx + (side * apart - body.x) * gravity);
      body.vy = limit(body.vy - body.y * gravity);
      body.x += body.vx;
      body.y += body.vy;
    }
  }
}
