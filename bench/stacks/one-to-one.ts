import { Unavailable } from '../harness/workload.js';
import type { Client, Stack } from './stack.js';

/** A stack that is measured only on messages and requests over one connection at a time. */
export function oneToOne(serve: Stack['serve'], dialer: () => Promise<Client['connect']>): Stack {
  const lacking = (): Promise<never> =>
    Promise.reject(new Unavailable('This stack has no streams or broadcasts here.'));
  return {
    serve,
    serveStream: lacking,
    client: async () => ({ connect: await dialer(), connectAll: lacking, openStream: lacking }),
  };
}
