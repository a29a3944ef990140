import { checkOptions, type Peer, PeerbusError, rules } from '../../src/core.js';
import { onAbort } from './abort.js';
import { requireOptions } from './job.js';
import type { Services } from './scheduler.js';

/** Peers are asked again this often, since an answer such as the head of a chain moves on. */
const ASK_INTERVAL = 2000;

/** What peers are to agree on. */
export interface Question<Answer> {
  /** Asks one peer. `undefined`, or a throw, is no answer. `options` can be passed to `peer.request`. */
  ask(peer: Peer, options: { readonly signal: AbortSignal }): Answer | undefined | PromiseLike<Answer | undefined>;
  /** Answers with equal keys agree. The key must cover all of the answer that you rely on. */
  key(answer: Answer): string | number | bigint;
  /** How many must agree. */
  readonly quorum: number;
  /** Which peers to ask. Default: all. */
  readonly peers?: ((peer: Peer) => boolean) | undefined;
  /** Peers for which this is equal have one vote between them. Default: the id. */
  readonly voter?: ((peer: Peer) => string) | undefined;
  /** Milliseconds until `NO_QUORUM`. Default 30 s. */
  readonly timeout?: number | undefined;
  /** Ends the wait with `ABORTED`. */
  readonly signal?: AbortSignal | undefined;
}

/** The first answer to reach the quorum, and who gave it. */
export interface Agreement<Answer> {
  readonly answer: Answer;
  readonly peers: Peer[];
}

/** Asks until enough connected peers give one answer. Each voter's latest answer counts. */
export async function agree<Answer>(
  { node, clock, log }: Services,
  question: Question<Answer>,
): Promise<Agreement<Answer>> {
  checkOptions('agree()', question, {
    ask: rules.function,
    key: rules.function,
    quorum: rules.integer(1),
    peers: rules.function,
    voter: rules.function,
    timeout: rules.duration,
    signal: rules.signal,
  });
  requireOptions('agree()', question, ['ask', 'key', 'quorum']);
  const { quorum, timeout = 30_000 } = question;
  const votes = new Map<string, { peer: Peer; key: unknown }>();
  const asking = new Set<Peer>();
  const finished = new AbortController();
  const removers = [() => finished.abort()];
  let most = 0;
  let cause: unknown;

  function count(peer: Peer, answer: Answer): Peer[] {
    const key = question.key(answer);
    votes.set(question.voter?.(peer) ?? peer.id, { peer, key });
    for (const [voter, vote] of votes) if (!vote.peer.connected) votes.delete(voter);
    return [...votes.values()].filter((vote) => vote.key === key).map((vote) => vote.peer);
  }

  function failure(): PeerbusError {
    const problem = `${quorum} peers had to agree within ${timeout} ms, but at most ${most} of ${votes.size} did`;
    return new PeerbusError('NO_QUORUM', `${problem}. Connect to more peers, or lower 'quorum'.`, { cause });
  }

  return new Promise<Agreement<Answer>>((resolve, reject) => {
    async function ask(peer: Peer): Promise<void> {
      if (asking.has(peer) || finished.signal.aborted) return;
      asking.add(peer);
      try {
        if (!(question.peers?.(peer) ?? true)) return;
        const answer = await question.ask(peer, { signal: AbortSignal.any([finished.signal]) });
        const peers = answer === undefined ? [] : count(peer, answer);
        most = Math.max(most, peers.length);
        if (answer !== undefined && peers.length >= quorum) resolve({ answer, peers });
      } catch (thrown) {
        cause = thrown;
        log.debug({ peer: peer.id, err: thrown }, 'A peer gave no answer to agree on');
      } finally {
        asking.delete(peer);
      }
    }
    function askAll(): void {
      for (const peer of node.peers.values()) void ask(peer);
    }

    const timers = [clock.every(ASK_INTERVAL, askAll), clock.after(timeout, () => reject(failure()))];
    removers.push(
      ...timers.map((timer) => () => timer.cancel()),
      node.events.on('peerConnect', ask),
      onAbort(node, question.signal, 'the wait for agreement', reject),
    );
    if (!question.signal?.aborted) askAll();
  }).finally(() => {
    for (const remove of removers) remove();
  });
}
