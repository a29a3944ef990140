import type { Vertex } from './vertex.js';

/** How far each side of a partition moves from the centre, as a share of the radius. */
const GAP = 0.22;

/** Spaces the nodes evenly on a circle of radius 1, by their place in the key space, or else by order of adding. */
export function layOutRing(vertices: Iterable<Vertex>): void {
  const placeOf = ({ node, index }: Vertex): number => node.position ?? 1 + index;
  const ordered = [...vertices].sort((a, b) => placeOf(a) - placeOf(b));
  for (const [rank, { goal, side }] of ordered.entries()) {
    const angle = (2 * Math.PI * (rank + 0.5)) / ordered.length;
    goal.x = Math.sin(angle) + side * GAP;
    goal.y = -Math.cos(angle);
  }
}
