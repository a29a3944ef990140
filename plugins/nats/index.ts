import {
  type Address,
  Clock,
  formatAddress,
  inject,
  type Listener,
  LocalNode,
  Logger,
  PeerbusError,
  type Pipe,
  plugin,
  printable,
  Random,
  Seams,
} from '../../src/core.js';
import { shortId } from '../primitives/index.js';
import { Bus } from './bus.js';
import { checkNatsOptions, type NatsOptions } from './options.js';
import { Switchboard } from './switchboard.js';

export type { NatsOptions };

/** The host of a node's address. It names no machine, so no peer can send this node's credentials anywhere. */
const NAME = /^node-[0-9a-f]{16}$/;

/** The `nats://` transport: links through a NATS server or cluster, which sees only ciphertext. */
@plugin()
export class Nats {
  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly random = inject(Random);
  private readonly log = inject(Logger);
  /** Out of sight of whatever prints this object, since it holds the credentials. */
  readonly #options: NatsOptions;
  #switchboard: Promise<Switchboard> | undefined;
  private readonly servers: string[];
  private listening = false;

  constructor(options: NatsOptions = {}) {
    checkNatsOptions(options);
    this.#options = options;
    this.servers = [options.servers ?? []].flat();
    inject(Seams).addTransport({
      schemes: ['nats'],
      indirect: true,
      dial: (address, signal) => this.dial(address, signal),
      listen: (address, accept) => this.listen(address, accept),
    });
    // A node that fails between listening and `startup` runs no `cleanup`.
    this.node.closed.then(() => this.cleanup());
  }

  /** A server that has frozen, or that a dial still waits for, does not hold the node up for long. */
  async cleanup(): Promise<void> {
    const closing = this.#switchboard?.then(({ bus }) => bus.close()).catch(() => {});
    this.#switchboard = undefined;
    if (!closing) return;
    await new Promise((resolve) => {
      const timer = this.clock.after(this.node.limits.closeTimeout, () => resolve(undefined));
      closing.then(() => timer.cancel()).then(resolve);
    });
  }

  private async listen(address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
    // What stands before an @ may be a token, so the address is not shown.
    if (address.id !== undefined || address.path !== '' || address.port === 0) {
      const advice = "Credentials go in the options 'user', 'password' or 'token'";
      throw new PeerbusError(
        'BAD_ADDRESS',
        `To listen on NATS, give just a server, as in nats://host:4222. ${advice}.`,
      );
    }
    if (this.listening) {
      throw new PeerbusError('LISTEN_FAILED', "A node listens on NATS once. Give the other servers in 'servers'.");
    }
    this.listening = true;
    this.servers.push(formatAddress(address));
    const name = `node-${this.node.id.slice(0, 16)}`;
    try {
      const stop = await (await this.connect()).listen(name, accept);
      return { addresses: [`nats://${name}`], close: async () => stop() };
    } catch (thrown) {
      throw this.failure('LISTEN_FAILED', thrown);
    }
  }

  private async dial({ host, port }: Address, signal: AbortSignal): Promise<Pipe> {
    if (!NAME.test(host) || port !== undefined) {
      const advice = "Take the address from the node's `addresses`, and give servers in the option 'servers'";
      throw new PeerbusError('BAD_ADDRESS', `nats://${host} names no node. ${advice}.`);
    }
    if (this.servers.length === 0) {
      throw new PeerbusError(
        'DIAL_FAILED',
        `Cannot reach nats://${host} with no server. Give Nats the option 'servers'.`,
      );
    }
    signal.throwIfAborted();
    const switchboard = await new Promise<Switchboard>((resolve, reject) => {
      const abort = (): void => reject(signal.reason);
      signal.addEventListener('abort', abort);
      this.connect()
        .then(resolve, (thrown) => reject(this.failure('DIAL_FAILED', thrown)))
        .then(() => signal.removeEventListener('abort', abort));
    });
    return switchboard.dial(host, signal);
  }

  /** On first need, and again at the next if that fails. */
  private connect(): Promise<Switchboard> {
    this.#switchboard ??= this.open().catch((thrown) => {
      this.#switchboard = undefined;
      throw thrown;
    });
    return this.#switchboard;
  }

  private async open(): Promise<Switchboard> {
    const { clock, random, node } = this;
    const { prefix = 'peerbus', window = 2 ** 20 } = this.#options;
    const { handshakeTimeout, stallTimeout } = node.limits;
    const bus = await Bus.connect(
      this.servers,
      this.#options,
      `peerbus ${shortId(node.id)}`,
      handshakeTimeout,
      this.log,
    );
    const switchboard = new Switchboard(bus, { clock, random, prefix, window, patience: stallTimeout });
    try {
      await switchboard.start();
      return switchboard;
    } catch (thrown) {
      await bus.close();
      throw thrown;
    }
  }

  private failure(code: string, cause: unknown): PeerbusError {
    if (cause instanceof PeerbusError) return cause;
    const why = printable(cause instanceof Error ? cause.message : 'the connection closed');
    const advice = 'Check that the server is running, and the credentials and their permissions';
    return new PeerbusError(code, `Cannot use NATS at ${this.servers.join(', ')} (${why}). ${advice}.`, { cause });
  }
}
