import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import type { Clock } from '../../../src/core.js';

const TIMEOUT = 3000;
const MAX_SIZE = 256 * 1024;

export interface HttpCall {
  /** A gateway maps ports only to the address that asks. */
  readonly localAddress: string;
  readonly headers?: Record<string, string>;
  /** With one, it is a POST. */
  readonly body?: string;
}

/** One request to a gateway, bounded in time and size. It follows no redirect, and uses no proxy. */
export async function callGateway(clock: Clock, url: URL, call: HttpCall): Promise<{ ok: boolean; text: string }> {
  const { body, ...options } = call;
  const outgoing = request(url, { ...options, method: body === undefined ? 'GET' : 'POST', agent: false });
  let fault: string | undefined;
  const cut = (reason: string): void => {
    fault = reason;
    outgoing.destroy();
  };
  const timer = clock.after(TIMEOUT, () => cut(`no reply within ${TIMEOUT} ms`));
  // A failure after the head has come also ends the reading of the body, which reports it.
  outgoing.on('error', () => {});
  // After a reply of 101, Node closes the request with neither a response nor an error.
  const closed = new AbortController();
  outgoing.on('close', () => closed.abort());
  try {
    const [response] = (await once(outgoing.end(body), 'response', { signal: closed.signal })) as [IncomingMessage];
    let text = '';
    for await (const chunk of response.setEncoding('latin1')) {
      text += chunk;
      if (text.length <= MAX_SIZE) continue;
      cut(`a reply of more than ${MAX_SIZE} B`);
      break;
    }
    if (fault) throw new Error(fault);
    return { ok: response.statusCode === 200, text };
  } catch (cause) {
    throw new Error(`The gateway failed over UPnP: ${fault ?? (cause as Error).message}.`, { cause });
  } finally {
    timer.cancel();
    outgoing.destroy();
  }
}
