import type { Server } from 'node:http';
import type { SecureContextOptions, TlsOptions } from 'node:tls';
import { checkOptions, type OptionRule, PeerbusError, rules } from '../../src/core.js';

/** Options of `Ws` on Node. */
export interface WsOptions {
  /**
   * The application's HTTP or HTTPS server. `listen` then opens no port, and takes that server's upgrades at its path.
   */
  readonly server?: Server | undefined;
  /** What a `wss://` listener on a port of its own needs: `cert` and `key`, or anything else that `node:tls` takes. */
  readonly tls?: TlsOptions | undefined;
  /** The authorities that a dial to `wss://` trusts, as PEM. Default: Node's. */
  readonly ca?: SecureContextOptions['ca'];
  /**
   * The only sites whose pages may connect, such as `'https://example.com'`, or `'*'` for all. By default any may,
   * except that a browser on this machine or a private network must show a page from such an address too.
   */
  readonly origins?: string | readonly string[] | undefined;
  /** How many reverse proxies stand before the listener, each adding to `X-Forwarded-For`. Default 0. */
  readonly proxies?: number | undefined;
}

const SERVER: OptionRule = {
  expected: 'a server of node:http or node:https, such as what app.listen() returns',
  test: (value) => typeof (value as Server | null)?.address === 'function',
};

const PEM: OptionRule = {
  expected: 'PEM text or bytes, or an array of them',
  secret: true,
  test: (value) => [value].flat().every((item) => item instanceof Uint8Array || /-----BEGIN /.test(String(item))),
};

const ORIGINS: OptionRule = {
  expected: "'*', or origins such as 'https://example.com', with no path or last slash",
  test: (value) =>
    [value].flat().every((item) => item === '*' || /^[a-z][a-z\d+.-]*:\/\/[^/*\sA-Z]+$/.test(String(item))),
};

export function checkWsOptions(options: WsOptions): void {
  const tls = { ...rules.object, secret: true };
  checkOptions('Ws', options, { server: SERVER, tls, ca: PEM, origins: ORIGINS, proxies: rules.integer(0, 16) });
  if (options.server && options.tls) {
    throw new PeerbusError('BAD_OPTION', "Ws takes 'server' or 'tls', not both. Give the certificate to your server.");
  }
}
