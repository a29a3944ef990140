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
    inject(Seams).addTransport({ schemes: ['memory'], dial: (address) => this.dial(address), listen });
  }

  private async dial({ host }: Address): Promise<Pipe> {
    const accept = listeners.get(host);
    if (!accept) throw new PeerbusError('DIAL_FAILED', `Nothing in this process listens on memory://${host}.`);
    const { tap } = this.options;
    const near = new MemoryPipe(`memory://${host}`, this.clock, tap && ((chunk) => tap(chunk, 'out')));
    const far = new MemoryPipe('memory://dialer', this.clock, tap && ((chunk) => tap(chunk, 'in')));
    MemoryPipe.join(near, far);
    accept(far);
    return near;
  }
}

async function listen({ host }: Address, accept: (pipe: Pipe) => void): Promise<Listener> {
  const name = host === '0' ? `auto-${++lastName}` : host;
  if (listeners.has(name)) {
    throw new PeerbusError('LISTEN_FAILED', `memory://${name} is in use. Pick another name, or memory://0 for any.`);
  }
  listeners.set(name, accept);
  return { addresses: [`memory://${name}`], close: async () => void listeners.delete(name) };
}
