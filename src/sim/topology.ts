import { checkOptions, rules } from '../node/check-options.js';
import { PeerbusError } from '../node/errors.js';
import type { Random } from '../platform/random.js';

/** A shape to link nodes in. A star's centre is the first node; `{ degree }` is a connected random graph. */
export type Topology = 'chain' | 'ring' | 'star' | 'full' | { readonly degree: number };

/** Who dials whom, by position. */
export type Edge = [from: number, to: number];

/** How many swaps are tried for each edge. That is enough to leave no trace of the starting shape. */
const SWAPS_PER_EDGE = 10;

/** The edges of a topology over `count` nodes. No pair has two. */
export function edgesOf(topology: Topology, count: number, random: Random): Edge[] {
  const others = Array.from({ length: Math.max(0, count - 1) }, (_, index) => index + 1);
  if (topology === 'chain' || (topology === 'ring' && count < 3)) return others.map((to) => [to - 1, to]);
  if (topology === 'ring') return [0, ...others].map((from) => [from, (from + 1) % count]);
  if (topology === 'star') return others.map((from) => [from, 0]);
  if (topology === 'full') return others.flatMap((to) => Array.from({ length: to }, (_, from): Edge => [from, to]));
  if (typeof topology !== 'object' || topology?.degree === undefined) {
    throw new PeerbusError('BAD_OPTION', "A topology is 'chain', 'ring', 'star', 'full' or { degree }.");
  }
  checkOptions('a random topology', topology, { degree: rules.integer(count > 2 ? 2 : 1) });
  return topology.degree >= count - 1 ? edgesOf('full', count, random) : regular(count, topology.degree, random);
}

/**
 * Every node gets `degree` links, but for one that gets one fewer where the sum would be odd. A ring in random order
 * keeps the graph connected. The other edges start as chords of it, and swap ends at random, which keeps each degree.
 */
function regular(count: number, degree: number, random: Random): Edge[] {
  const ring = edgesOf('ring', count, random);
  const chords: Edge[] = [];
  for (let span = 2; span * 2 <= degree; span++) for (const [from] of ring) chords.push([from, (from + span) % count]);
  const half = Math.floor(count / 2);
  if (degree % 2 === 1) for (let from = 0; from < half; from++) chords.push([from, from + half]);

  const keyOf = ([a, b]: Edge): number => Math.min(a, b) * count + Math.max(a, b);
  const taken = new Set([...ring, ...chords].map(keyOf));
  for (let swap = 0; swap < chords.length * SWAPS_PER_EDGE; swap++) {
    const [i, j] = [random.int(chords.length), random.int(chords.length)];
    const [first, second] = [chords[i] as Edge, chords[j] as Edge];
    if (random.float() < 0.5) second.reverse();
    const swapped: [Edge, Edge] = [
      [first[0], second[1]],
      [second[0], first[1]],
    ];
    if (swapped.some((edge) => edge[0] === edge[1] || taken.has(keyOf(edge)))) continue;
    for (const edge of [first, second]) taken.delete(keyOf(edge));
    for (const edge of swapped) taken.add(keyOf(edge));
    [chords[i], chords[j]] = swapped;
  }
  const order = random.sample(ring.keys());
  return [...ring, ...chords].map(([from, to]) => [order[from], order[to]] as Edge);
}
