import type { Spread } from './spread.js';
import type { Vertex } from './vertex.js';

/** The radius of the circle for a number of hops. Nodes that were not reached lie further out, at 1. */
export function radiusOf(hops: number, depth: number): number {
  return 0.95 * (hops / Math.max(1, depth)) ** 0.8;
}

/** Puts the author at the centre, and gives each node a wedge as wide as the share of leaves that it fed. */
export function layOutTree(vertices: Iterable<Vertex>, { arrivals, origin, depth }: Spread): void {
  const children = new Map<Vertex, Vertex[]>();
  for (const vertex of arrivals.keys()) children.set(vertex, []);
  for (const { vertex, from } of arrivals.values()) {
    // A sender that told of no delivery is not of this network, or has passed on a type that it does not handle.
    if (vertex !== origin) (children.get(from ?? origin) ?? children.get(origin))?.push(vertex);
  }

  const leaves = [...children.values()].filter((fed) => fed.length === 0).length;
  let placed = 0;
  const place = (vertex: Vertex): void => {
    const fed = children.get(vertex) ?? [];
    const first = placed;
    for (const child of fed) place(child);
    if (fed.length === 0) placed++;
    aim(vertex, (first + placed) / 2 / leaves, radiusOf(arrivals.get(vertex)?.hops ?? 0, depth));
  };
  place(origin);

  const missed = [...vertices].filter((vertex) => !arrivals.has(vertex));
  for (const [rank, vertex] of missed.entries()) aim(vertex, rank / missed.length, 1);
}

function aim({ goal }: Vertex, turns: number, radius: number): void {
  goal.x = radius * Math.sin(2 * Math.PI * turns);
  goal.y = -radius * Math.cos(2 * Math.PI * turns);
}
