import {
  type Address,
  Clock,
  checkOptions,
  inject,
  type Listener,
  PeerbusError,
  type Pipe,
  plugin,
  rules,
  Seams,
} from '../../src/core.js';
import { MemoryPipe } from './memory-pipe.js';

/** Options of `Memory`. */
export interface MemoryOptions {
  /** For tests: sees each chunk on the connections that this node dials, and returns what arrives in its place. */
  readonly tap?: ((chunk: Uint8Array, direction: 'out' | 'in') => readonly Uint8Array[]) | undefined;
}

/** The listeners of this process, by name. */
const listeners = new Map<string, (pipe: Pipe) => void>();
let lastName = 0;

/** The `memory://NAME` transport, between nodes of one process. Listening on `memory://0` picks a free name. */
@plugin()
export class Memory {
  private readonly clock = inject(Clock);

  constructor(private readonly options: MemoryOptions = {}) {
    checkOptions('Memory', options, { tap: rules.function });
    inject(Seams).addTransport({ schemes: ['memory'], dial: (address, signal) => this.dial(address, signal), listen });
  }

  private async dial(address: Address, signal: AbortSignal): Promise<Pipe> {
    signal.throwIfAborted();
    const name = nameOf(address);
    const accept = listeners.get(name);
    if (!accept) {
      const problem = `Nothing in this process listens on memory://${name}`;
      throw new PeerbusError('DIAL_FAILED', `${problem}. Check the name, and that the node is running.`);
    }
    const { tap } = this.options;
    const near = new MemoryPipe(`memory://${name}`, this.clock, tap && ((chunk) => tap(chunk, 'out')));
    const far = new MemoryPipe('memory://dialer', this.clock, tap && ((chunk) => tap(chunk, 'in')));
    MemoryPipe.join(near, far);
    accept(far);
    return near;
  }
}

async function listen(address: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
  const name = address.host === '0' || address.port === 0 ? freeName() : nameOf(address);
  if (listeners.has(name)) {
    throw new PeerbusError('LISTEN_FAILED', `memory://${name} is in use. Pick another name, or memory://0 for any.`);
  }
  listeners.set(name, accept);
  let open = true;
  return {
    addresses: [`memory://${name}`],
    async close() {
      // By a second call, the name may be another listener's.
      if (open) listeners.delete(name);
      open = false;
    },
  };
}

function nameOf({ host, port }: Address): string {
  return port === undefined ? host : `${host}:${port}`;
}

function freeName(): string {
  do lastName++;
  while (listeners.has(`auto-${lastName}`));
  return `auto-${lastName}`;
}
