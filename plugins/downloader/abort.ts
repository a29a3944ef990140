import { type LocalNode, PeerbusError } from '../../src/core.js';

/** Calls `end` when the caller's signal aborts or the node closes, at once if that is so. Returns a remover. */
export function onAbort(
  node: LocalNode,
  signal: AbortSignal | undefined,
  what: string,
  end: (error: PeerbusError) => void,
): () => void {
  const signals = signal ? [node.signal, signal] : [node.signal];
  const abort = (): void => {
    if (node.signal.aborted) end(new PeerbusError('NODE_CLOSED', `The node closed during ${what}.`));
    else end(new PeerbusError('ABORTED', `A signal aborted ${what}.`, { cause: signal?.reason }));
  };
  for (const each of signals) each.addEventListener('abort', abort);
  if (signals.some(({ aborted }) => aborted)) abort();
  return () => {
    for (const each of signals) each.removeEventListener('abort', abort);
  };
}
