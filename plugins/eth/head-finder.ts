import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { Peer } from '../../src/core.js';
import type { Header } from './header.js';
import { GetBlockHeaders } from './messages.js';
import type { Status } from './status.js';

/** Headers in one probe, and the factor by which the gaps between them grow or shrink. */
const STRIDE = 16;
const MAX_PROBES = 24;
/** A vote is held at this many heights at most. */
const MAX_BALLOTS = 8;

/** One round of questions to some peers. A peer that fails, or has not answered when `signal` aborts, has no say. */
export class HeadFinder {
  /** The number of each peer's head, when it was last found. */
  private readonly heights = new WeakMap<Peer, number>();

  constructor(
    private readonly statusOf: (peer: Peer) => Status | undefined,
    private readonly deadline: <T>(work: (signal: AbortSignal) => Promise<T>) => Promise<T>,
  ) {}

  /** The header with this hash, from whoever is first to send it. */
  byHash(peers: readonly Peer[], hash: Uint8Array): Promise<Header | undefined> {
    return this.deadline((signal) => {
      const asked = peers.map(async (peer) => (await headerAt(peer, hash, signal)) ?? Promise.reject());
      return Promise.any(asked).catch(() => undefined);
    });
  }

  /** The highest block that `quorum` of the peers have on their chains, unless as many have another at that height. */
  async byVote(peers: readonly Peer[], quorum: number): Promise<Header | undefined> {
    if (peers.length < quorum) return undefined;
    const heads = await this.poll(peers, async (peer, signal) => {
      const header = await this.headOf(peer, signal);
      return header && { peer, header };
    });
    const heights = heads.map(({ header }) => header.number).sort((a, b) => b - a);
    for (const height of [...new Set(heights.slice(quorum - 1))].slice(0, MAX_BALLOTS)) {
      const voters = heads.filter(({ header }) => header.number >= height);
      const votes = await this.poll(voters, async ({ peer, header }, signal) =>
        header.number === height ? header : headerAt(peer, height, signal),
      );
      const winner = winnerOf(votes, quorum);
      if (winner) return winner;
    }
    return undefined;
  }

  private async poll<Voter, Answer>(
    voters: readonly Voter[],
    ask: (voter: Voter, signal: AbortSignal) => Promise<Answer | undefined>,
  ): Promise<Answer[]> {
    const answers = await this.deadline((signal) =>
      Promise.all(voters.map((voter) => ask(voter, signal).catch(() => undefined))),
    );
    return answers.filter((answer) => answer !== undefined);
  }

  /** Since the merge, peers announce their heads seldom or never. So this searches, from the last one known. */
  private async headOf(peer: Peer, signal: AbortSignal): Promise<Header | undefined> {
    const status = this.statusOf(peer);
    const claimed = async (): Promise<number> =>
      (status && (await headerAt(peer, status.latestHash, signal))?.number) ?? 0;
    let start = this.heights.get(peer) ?? status?.latest ?? (await claimed());
    let step = 1;
    let growing = true;
    let retreat = 1;
    for (let probe = 0; probe < MAX_PROBES; probe++) {
      const query = { start, limit: STRIDE, skip: step - 1, reverse: false };
      const headers = await peer.request(GetBlockHeaders, query, { signal });
      if (headers.some(({ number }, place) => place >= STRIDE || number !== start + place * step)) return undefined;
      const last = headers.at(-1);
      if (!last && start === 0) return undefined;
      start = last?.number ?? Math.max(0, start - retreat);
      this.heights.set(peer, start);
      growing &&= !last || headers.length === STRIDE;
      if (!last) retreat *= STRIDE;
      else if (growing) step *= STRIDE;
      else if (step > 1) step /= STRIDE;
      else return last;
    }
    return undefined;
  }
}

async function headerAt(peer: Peer, start: Uint8Array | number, signal: AbortSignal): Promise<Header | undefined> {
  const [header] = await peer.request(GetBlockHeaders, { start, limit: 1, skip: 0, reverse: false }, { signal });
  return header && (typeof start === 'number' ? header.number === start : equalBytes(header.hash, start))
    ? header
    : undefined;
}

function winnerOf(votes: readonly Header[], quorum: number): Header | undefined {
  const tally = new Map<string, Header[]>();
  for (const vote of votes) {
    const key = bytesToHex(vote.hash);
    tally.set(key, [...(tally.get(key) ?? []), vote]);
  }
  const [first = [], second = []] = [...tally.values()].sort((a, b) => b.length - a.length);
  return first.length >= quorum && first.length > second.length ? first[0] : undefined;
}
