import { type Clock, type LocalNode, PeerbusError } from '../../src/core.js';

const TIMEOUT = 5000;

/** What `Discv4` asks of DNS. The module `node:dns/promises` has this shape. */
export interface Dns {
  /** The TXT records of a name, each in its pieces. */
  resolveTxt(name: string): Promise<readonly (readonly string[])[]>;
  /** The IP addresses of a host name. */
  lookup(name: string, options: { all: true }): Promise<readonly { readonly address: string }[]>;
}

export const SYSTEM_DNS: Dns = {
  resolveTxt: async (name) => (await import('node:dns/promises')).resolveTxt(name),
  lookup: async (name, options) => (await import('node:dns/promises')).lookup(name, options),
};

/** Settles as a query does, unless that takes too long or the node closes first. */
export async function inTime<T>({ clock, node }: { clock: Clock; node: LocalNode }, query: () => Promise<T>): Promise<T> {
  node.signal.throwIfAborted();
  const done = new AbortController();
  const late = clock.sleep(TIMEOUT, { signal: done.signal }).then(() => {
    throw new PeerbusError('TIMEOUT', `DNS gave no answer within ${TIMEOUT} ms.`);
  });
  try {
    return await Promise.race([late, (async () => query())()]);
  } finally {
    done.abort();
  }
}
