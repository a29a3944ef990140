import { type Peer, PeerbusError, type Pipe, printable } from '../../src/core.js';
import { shortId, tryDecode } from '../primitives/index.js';
import { CircuitPipe } from './circuit-pipe.js';
import { Connect, SERVER_NAME, wire } from './wire.js';

const { Status } = wire.Verdict;

/** Asks a relay for a circuit to `target`. */
export async function openCircuit(relay: Peer, target: string, signal: AbortSignal): Promise<Pipe> {
  const who = `The relay ${shortId(relay.id)}`;
  if (!relay.supports(SERVER_NAME)) throw new PeerbusError('DIAL_FAILED', `${who} does not run RelayServer.`);
  // The dial's signal must not outlast the dial, as it would if the stream had it.
  const opening = new AbortController();
  const abort = (): void => opening.abort(signal.reason);
  signal.addEventListener('abort', abort);
  try {
    signal.throwIfAborted();
    const pipe = new CircuitPipe(await relay.open(Connect, { target }, { signal: opening.signal }), relay.id);
    const { status, problem } = await readVerdict(pipe);
    if (status === Status.CONNECTED) return pipe;
    pipe.destroy();
    const text = `${who} gave no circuit to ${shortId(target)}: ${printable(problem)}`;
    throw new PeerbusError(status === Status.UNREACHABLE ? 'DIAL_FAILED' : 'REFUSED', text, { peer: relay.id });
  } catch (cause) {
    if (!(cause instanceof PeerbusError) || cause.code !== 'PEER_CLOSED') throw cause;
    throw new PeerbusError('DIAL_FAILED', `${who} hung up before it gave a circuit.`, { cause, peer: relay.id });
  } finally {
    signal.removeEventListener('abort', abort);
  }
}

async function readVerdict(pipe: Pipe): Promise<{ status: wire.Verdict.Status; problem: string }> {
  const [high = 0, low = 0] = await pipe.read(2);
  const body = await pipe.read(high * 256 + low);
  return tryDecode(wire.Verdict, body) ?? { status: Status.UNREACHABLE, problem: 'Its answer is malformed.' };
}
