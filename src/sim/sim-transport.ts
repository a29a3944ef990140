import type { Pipe } from '../connection/pipe.js';
import type { Listener, Transport } from '../connection/transport.js';
import { type Address, formatAddress } from '../identity/address.js';
import { scopeOf } from '../identity/ip.js';
import { abortError, PeerbusError } from '../node/errors.js';
import type { Timer } from '../platform/clock.js';
import type { Host, Run } from './host.js';
import type { Network } from './network.js';
import { SimPipe } from './sim-pipe.js';

/** An unanswered attempt to connect is repeated after this many milliseconds, as TCP's first is. */
const RETRY_WAIT = 1000;
const FIRST_EPHEMERAL_PORT = 49_152;
const EPHEMERAL_PORTS = 16_384;

/** One node's streams on the simulated network. It takes `tcp://` addresses too, so that none reaches a real socket. */
export class SimTransport implements Transport {
  readonly schemes = ['sim', 'tcp'];
  private dials = 0;

  /** @param onDial Told whom a dial is for, in the caller's asynchronous context. */
  constructor(
    private readonly run: Run,
    private readonly network: Network,
    private readonly onDial: (target: Host) => void,
  ) {}

  dial(address: Address, signal: AbortSignal): Promise<Pipe> {
    const { run, network } = this;
    const port = address.port ?? 0;
    const failure = (problem: string): PeerbusError =>
      new PeerbusError('DIAL_FAILED', `Cannot reach ${formatAddress(address)}: ${problem}.`);

    return new Promise((resolve, reject) => {
      if (signal.aborted) throw abortError(signal, 'The dial');
      const target = network.find({ host: address.host, port }, run.host);
      if (!target && scopeOf(address.host) === 'name') throw failure('no simulated node has that name');
      let timer: Timer | undefined;
      const abort = (): void => {
        timer?.cancel();
        reject(abortError(signal, 'The dial'));
      };
      signal.addEventListener('abort', abort, { once: true });
      // An address that nobody has answers nothing.
      if (!target) return;

      const attempt = (wait: number): void => {
        const roundTrip = network.streamDelay(run.host, target, 0) + network.streamDelay(target, run.host, 0);
        timer = network.clock.after(wait + roundTrip, () => {
          if (!this.reaches(target)) return attempt(RETRY_WAIT);
          signal.removeEventListener('abort', abort);
          const accept = target.run.listeners.get(port);
          if (accept) resolve(this.connect(target, port, accept));
          else reject(failure('the connection was refused'));
        });
      };
      this.onDial(target);
      attempt(0);
    });
  }

  /** Listens on the host's own IP address, whichever is asked for. */
  async listen(address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
    const { host, listeners } = this.run;
    const port = this.network.bind(host, address.port ?? 0, listeners);
    listeners.set(port, accept);
    return { addresses: [addressOf(host, port)], close: async () => void listeners.delete(port) };
  }

  private reaches(target: Host): boolean {
    const { run, network } = this;
    const open = target.inbound || target.info.ip === run.host.info.ip;
    return run.alive && open && !target.dark && !network.isCut(run.host, target) && !network.isCut(target, run.host);
  }

  private connect(target: Host, port: number, accept: (pipe: Pipe) => void): Pipe {
    const source = addressOf(this.run.host, FIRST_EPHEMERAL_PORT + (this.dials++ % EPHEMERAL_PORTS));
    const [near, far] = SimPipe.pair(this.network, this.run, source, target.run, addressOf(target, port));
    accept(far);
    return near;
  }
}

function addressOf({ info }: Host, port: number): string {
  return formatAddress({ scheme: 'sim', id: undefined, host: info.ip, port, path: '' });
}
