import type { Spread } from './spread.js';
import type { Vertex } from './vertex.js';

/** The radius of the circle for each number of hops. Crowded ones get more room. Nodes not reached lie at 1. */
export function radiiOf({ arrivals, depth }: Spread): number[] {
  const hops = [...arrivals.values()].map((arrival) => arrival.hops);
  return Array.from({ length: depth + 1 }, (_, circle) => {
    const within = hops.filter((each) => each > 0 && each <= circle).length;
    return (0.4 * circle) / Math.max(1, depth) + 0.55 * Math.sqrt(within / hops.length);
  });
}

/** Puts the author at the centre, and gives each node a wedge as wide as the share of leaves that it fed. */
export function layOutTree(vertices: Iterable<Vertex>, spread: Spread): void {
  const { arrivals, origin } = spread;
  const radii = radiiOf(spread);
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
    aim(vertex, (first + placed) / 2 / leaves, radii[arrivals.get(vertex)?.hops ?? 0] ?? 1);
  };
  place(origin);

  const missed = [...vertices].filter((vertex) => !arrivals.has(vertex));
  for (const [rank, vertex] of missed.entries()) aim(vertex, rank / missed.length, 1);
}

function aim({ goal }: Vertex, turns: number, radius: number): void {
  goal.x = radius * Math.sin(2 * Math.PI * turns);
  goal.y = -radius * Math.cos(2 * Math.PI * turns);
}
