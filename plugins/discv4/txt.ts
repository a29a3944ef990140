import { type Clock, PeerbusError } from '../../src/core.js';

const TIMEOUT = 5000;

/** Gives the TXT records of a name, each in its pieces, as `resolveTxt` of `node:dns/promises` does. */
export type ResolveTxt = (name: string) => Promise<readonly (readonly string[])[]>;

/** The whole texts under a name. Rejects if the resolver takes too long, or the node closes first. */
export async function readTxt(resolveTxt: ResolveTxt | undefined, name: string, clock: Clock): Promise<string[]> {
  const done = new AbortController();
  const late = clock.sleep(TIMEOUT, { signal: done.signal }).then(() => {
    throw new PeerbusError('TIMEOUT', `DNS gave no answer for ${name} within ${TIMEOUT} ms.`);
  });
  const read = async (): Promise<string[]> => {
    const records = await (resolveTxt ? resolveTxt(name) : askSystem(name, done.signal));
    return records.map((pieces) => pieces.join(''));
  };
  try {
    return await Promise.race([late, read()]);
  } finally {
    done.abort();
  }
}

/** A query to Node's shared resolver cannot be ended, and its retries would keep a closed node's process alive. */
async function askSystem(name: string, signal: AbortSignal): Promise<string[][]> {
  const { default: dns } = await import('node:dns/promises');
  signal.throwIfAborted();
  const resolver = new dns.Resolver();
  resolver.setServers(dns.getServers());
  signal.addEventListener('abort', () => resolver.cancel());
  return resolver.resolveTxt(name);
}
