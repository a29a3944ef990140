// The commands of a peerbus node that sends small objects.
import { createNode, type MessageType, message, type Peer } from 'peerbus';
import { FORMATS, type FormatName, MOVE, type Move } from './move.js';
import { Quota } from './quota.js';

const STRIDE = 256;

let peer: Peer;
let type: MessageType<Move>;

/** Comes before `flood`. */
export async function connect(address: string, format: FormatName): Promise<void> {
  const node = await createNode();
  peer = await node.connect(address);
  type = message('move', FORMATS[format].codec);
}

/** Sends moves for a time, and gives their number. */
export async function flood(duration: number): Promise<number> {
  const quota = new Quota(duration, STRIDE);
  while (quota.another()) await peer.send(type, MOVE);
  return quota.sent;
}

/** Moves a second with no link at all. Two ends work at once, so this is the slower of encoding and decoding. */
export function libraryRate(format: FormatName, duration: number): number {
  const { library } = FORMATS[format];
  const encoded = library.encode(MOVE);
  const encoding = rate(() => library.encode(MOVE), duration / 2);
  const decoding = rate(() => library.decode(encoded), duration / 2);
  return Math.min(encoding, decoding);
}

function rate(action: () => unknown, duration: number): number {
  const start = performance.now();
  const quota = new Quota(duration, STRIDE);
  while (quota.another()) action();
  return (quota.sent * 1000) / (performance.now() - start);
}
