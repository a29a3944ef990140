/** The one file that knows the NATS client. */

import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import type { NatsConnection } from '@nats-io/transport-node';
import { type Logger, PeerbusError, parseAddress, printable, scopeOf } from '../../src/core.js';
import type { NatsOptions } from './options.js';

const RECONNECT_WAIT = 250;
/** A server that leaves two pings unanswered is left for another, in time for `Keepalive` to keep the links. */
const PING_INTERVAL = 3000;
const NO_RESPONDERS = 503;

/** Given each message, or `undefined` for the server's word that one of ours had no subscriber. Must not throw. */
export type Subscriber = (subject: string, bytes: Uint8Array | undefined) => void;

/** A connection to a NATS cluster, which comes back by itself for as long as it is open. */
export class Bus {
  /** The least that any server so far has allowed. */
  private smallestPayload = Number.POSITIVE_INFINITY;

  private constructor(
    private readonly connection: NatsConnection,
    private readonly log: Logger,
  ) {
    this.watch();
  }

  static async connect(
    servers: string[],
    options: NatsOptions,
    name: string,
    timeout: number,
    log: Logger,
  ): Promise<Bus> {
    const nats = await import('@nats-io/transport-node').catch((cause) => {
      const advice = "Install it with 'npm install @nats-io/transport-node'";
      throw new PeerbusError('UNSUPPORTED', `peerbus/nats cannot load the NATS client. ${advice}.`, { cause });
    });
    const { user, password, token, nkey, credentials } = options;
    const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text.replaceAll('\r', ''));
    // The client reads no scheme, and would take a server's word that it has no TLS.
    const tls = options.tls ?? (servers.some((server) => /^tls:/i.test(server)) ? {} : undefined);
    const connection = await nats.connect({
      servers,
      name,
      timeout,
      ...(tls && { tls: { ...tls, ...identityCheck(servers) } }),
      // As functions, the secrets are in no field of the client that an error or a dump could show.
      authenticator: [
        ...(user ? [nats.usernamePasswordAuthenticator(user, password)] : []),
        ...(token ? [nats.tokenAuthenticator(token)] : []),
        ...(nkey ? [nats.nkeyAuthenticator(bytesOf(nkey))] : []),
        ...(credentials ? [nats.credsAuthenticator(bytesOf(`${credentials}\n`))] : []),
      ],
      maxReconnectAttempts: -1,
      ignoreAuthErrorAbort: true,
      reconnectTimeWait: RECONNECT_WAIT,
      pingInterval: PING_INTERVAL,
    });
    return new Bus(connection, log);
  }

  get maxPayload(): number {
    this.smallestPayload = Math.min(this.smallestPayload, this.connection.info?.max_payload ?? this.smallestPayload);
    return this.smallestPayload;
  }

  /** At most once. With `reply`, the server says there if nobody subscribes to `subject`. */
  publish(subject: string, bytes: Uint8Array, reply?: string): void {
    try {
      this.connection.publish(subject, bytes, { reply });
    } catch (thrown) {
      this.log.debug(`A message to NATS was dropped: ${String(thrown)}`);
    }
  }

  /** Resolves once the server has agreed, to a function that ends the subscription. */
  async subscribe(subject: string, subscriber: Subscriber): Promise<() => void> {
    let refusal: Error | undefined;
    const subscription = this.connection.subscribe(subject, {
      callback: (error, message) => {
        if (error) refusal = error;
        else subscriber(message.subject, isBounce(message) ? undefined : message.data);
      },
    });
    await this.connection.flush();
    if (refusal) throw refusal;
    return () => subscription.unsubscribe();
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  /** An outage brings the same error with each attempt, so only a new one is logged. */
  private async watch(): Promise<void> {
    let lastError = '';
    for await (const status of this.connection.status()) {
      if (status.type === 'disconnect') {
        this.log.warn(`Lost the NATS server ${printable(status.server)}. Links wait while the node reconnects.`);
      } else if (status.type === 'reconnect') {
        lastError = '';
        this.log.info(`Reconnected to NATS, at ${printable(status.server)}.`);
      } else if (status.type === 'error') {
        const error = printable(status.error.message);
        // A refusal names the subject, which differs from pipe to pipe.
        const [kind = ''] = error.split('"');
        if (kind !== lastError) this.log.warn(`NATS reports: ${error}`);
        lastError = kind;
      }
    }
  }
}

/**
 * For a server that is given by its IP address the client tells TLS no host, and Node then looks for `localhost` in the
 * certificate. Nor does it say which server it has dialed, so any that was given without a name will do.
 */
function identityCheck(servers: readonly string[]): object {
  const hosts = servers.map((server) => parseAddress(server.includes('://') ? server : `nats://${server}`).host);
  const unnamed = hosts.filter((host) => scopeOf(host) !== 'name');
  return {
    checkServerIdentity(name: string, certificate: PeerCertificate): Error | undefined {
      const candidates = name === 'localhost' && unnamed.length > 0 ? unnamed : [name];
      const errors = candidates.map((host) => checkServerIdentity(host, certificate));
      return errors.includes(undefined) ? undefined : errors[0];
    },
  };
}

function isBounce(message: { data: Uint8Array; headers?: { code: number } }): boolean {
  try {
    return message.data.length === 0 && message.headers?.code === NO_RESPONDERS;
  } catch {
    // The client parses headers when they are read, and anyone on the bus can send bad ones.
    return false;
  }
}
