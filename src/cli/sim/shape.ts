import { PeerbusError } from '../../node/errors.js';
import { nearestName, quoted } from '../../node/wording.js';
import type { Random } from '../../platform/random.js';
import { type Edge, edgesOf, type Topology } from '../../sim/topology.js';

const FIXED = ['chain', 'ring', 'star', 'full'] as const;
const NAMES = ['kademlia', 'random', ...FIXED, 'none'];
const DEFAULT_DEGREE = 4;
const MAX_LINKS = 20_000;

/** What `--topology` says. */
export interface Shape {
  readonly name: string;
  /** Whether the nodes run Discovery, and so make their own links. */
  readonly discovers: boolean;
  readonly topology?: Topology;
}

export function parseShape(text: string): Shape {
  const name = text.trim().toLowerCase();
  if (name === 'kademlia' || name === 'none') return { name, discovers: name === 'kademlia' };
  const fixed = FIXED.find((each) => each === name);
  if (fixed) return { name, discovers: false, topology: fixed };
  const random = /^random(?::(\d{1,9}))?$/.exec(name);
  if (random) return { name, discovers: false, topology: { degree: Number(random[1] ?? DEFAULT_DEGREE) } };
  const nearest = nearestName(name, NAMES);
  const advice = nearest ? `Did you mean '${nearest}'?` : `Use ${NAMES.join(', ')} or random:DEGREE.`;
  throw new PeerbusError('BAD_OPTION', `There is no topology ${quoted(text)}. ${advice}`);
}

/** Who is to dial whom among `count` nodes. */
export function edgesFor({ name, topology }: Shape, count: number, random: Random): Edge[] {
  if (!topology) return [];
  const degree = topology === 'full' ? count : typeof topology === 'object' ? topology.degree : 2;
  const links = Math.floor((count * Math.min(degree, count - 1)) / 2);
  if (links <= MAX_LINKS) return edgesOf(topology, count, random);
  const problem = `The topology '${name}' has ${links} links among ${count} nodes, over the limit of ${MAX_LINKS}`;
  throw new PeerbusError('BAD_OPTION', `${problem}. Use fewer nodes, or a lower degree.`);
}
