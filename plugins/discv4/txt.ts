import { type Clock, PeerbusError } from '../../src/core.js';

const TIMEOUT = 5000;

/** Gives the TXT records of a name, each in its pieces, as `resolveTxt` of `node:dns/promises` does. */
export type ResolveTxt = (name: string) => Promise<readonly (readonly string[])[]>;

export const systemResolveTxt: ResolveTxt = async (name) => (await import('node:dns/promises')).resolveTxt(name);

/** The whole texts under a name. Rejects if the resolver takes too long, or the node closes first. */
export async function readTxt(resolveTxt: ResolveTxt, name: string, clock: Clock): Promise<string[]> {
  const done = new AbortController();
  const late = clock.sleep(TIMEOUT, { signal: done.signal }).then(() => {
    throw new PeerbusError('TIMEOUT', `DNS gave no answer for ${name} within ${TIMEOUT} ms.`);
  });
  const read = async (): Promise<string[]> => (await resolveTxt(name)).map((pieces) => pieces.join(''));
  try {
    return await Promise.race([late, read()]);
  } finally {
    done.abort();
  }
}
