import { equalBytes } from '@noble/curves/utils.js';
import type { Clock, Timer } from '../../src/core.js';
import type { Enode } from '../rlpx/index.js';
import type { Body, PacketType } from './packets.js';

/** The packets that one call waits for. */
export interface Wanted<T extends PacketType> {
  readonly type: T;
  readonly from: Enode;
  readonly timeout: number;
  /** The hash that they must name, for the types that name one. */
  readonly answers?: Uint8Array;
  /** The milliseconds to wait for more after these, or 0. By default one packet is enough. */
  linger?(bodies: readonly Body<T>[]): number;
}

interface Wait {
  readonly id: string;
  readonly answers: Uint8Array | undefined;
  take(body: Body): void;
  end(): void;
}

/** Matches packets to the calls that wait for them, by type, IP address, key and hash. */
export class Waits {
  private readonly open = new Map<string, Set<Wait>>();

  /** @param closing Ends every wait. */
  constructor(
    private readonly clock: Clock,
    private readonly closing: AbortSignal,
  ) {
    closing.addEventListener('abort', () => {
      for (const waits of this.open.values()) for (const wait of waits) wait.end();
    });
  }

  /** Resolves to what came in time, which may be nothing. */
  for<T extends PacketType>({ type, from, timeout, answers, linger }: Wanted<T>): Promise<Body<T>[]> {
    if (this.closing.aborted) return Promise.resolve([]);
    const key = keyOf(type, from.host);
    const waits = this.open.get(key) ?? new Set();
    const bodies: Body<T>[] = [];
    return new Promise((resolve) => {
      const end = (): void => {
        timer.cancel();
        waits.delete(wait);
        if (waits.size === 0) this.open.delete(key);
        resolve(bodies);
      };
      const take = (body: Body): void => {
        // The key holds the type.
        bodies.push(body as Body<T>);
        const delay = linger?.(bodies) ?? 0;
        timer.cancel();
        if (delay > 0) timer = this.clock.after(delay, end);
        else end();
      };
      const wait: Wait = { id: from.id, answers, take, end };
      let timer: Timer = this.clock.after(timeout, end);
      this.open.set(key, waits.add(wait));
    });
  }

  /** Whether a packet could be awaited, before its signature has been checked. */
  expects(body: Body, host: string): boolean {
    return this.matching(body, host).length > 0;
  }

  deliver(body: Body, host: string, id: string): void {
    for (const wait of this.matching(body, host)) if (wait.id === id) wait.take(body);
  }

  private matching(body: Body, host: string): Wait[] {
    const waits = [...(this.open.get(keyOf(body.type, host)) ?? [])];
    return 'answers' in body ? waits.filter(({ answers }) => answers && equalBytes(answers, body.answers)) : waits;
  }
}

function keyOf(type: PacketType, host: string): string {
  return `${type} ${host}`;
}
