import type { Clock } from '../platform/clock.js';
import type { Logger } from '../platform/logger.js';
import { Emitter } from './emitter.js';
import { coded, type PeerbusError } from './errors.js';
import type { NodeEvents } from './events.js';
import type { Direction } from './peer.js';
import { rejectedNextTurn } from './promises.js';
import { Throttle } from './throttle.js';
import { printable } from './wording.js';

const ENTRIES_PER_SECOND = 10;
const MAX_ENTRY_LENGTH = 2000;

/** Where a node's events go, and the failures that have no caller. Peers can cause those, so the log is rationed. */
export class Reporter {
  readonly events = new Emitter<NodeEvents>(
    [
      'peerConnect',
      'peerDisconnect',
      'peerHold',
      'peerMove',
      'addresses',
      'message',
      'drop',
      'dial',
      'handshake',
      'ping',
      'error',
    ],
    (thrown, name) => {
      const error = coded(thrown, 'HANDLER_FAILED', `A listener of the event '${name}' failed`);
      if (name === 'error') this.log('error', error);
      else this.error(error);
    },
  );

  private readonly throttles: Record<'warn' | 'error' | 'send', Throttle>;

  constructor(
    readonly logger: Logger,
    private readonly clock: Clock,
  ) {
    this.throttles = {
      warn: new Throttle(clock, ENTRIES_PER_SECOND),
      error: new Throttle(clock, ENTRIES_PER_SECOND),
      send: new Throttle(clock, 1),
    };
  }

  /** Emits `error`, or logs it if nobody listens. */
  error(error: PeerbusError): void {
    if (this.events.has('error')) this.events.emit('error', error);
    else this.log('error', error);
  }

  warn(error: PeerbusError): void {
    this.log('warn', error);
  }

  /** Tells of a dial or a handshake once it has ended, if anyone listens. Returns `result`. */
  attempt<T>(name: 'dial' | 'handshake', direction: Direction, result: Promise<T>): Promise<T> {
    if (!this.events.has(name)) return result;
    const startedAt = this.clock.now();
    const tell = (error?: PeerbusError): void => {
      this.events.emit(name, { direction, duration: this.clock.now() - startedAt, error });
    };
    result.then(() => tell(), tell);
    return result;
  }

  /** The promise for a send that was never queued. It is logged if nobody looks at it, or if a buffer was full. */
  unsent(error: PeerbusError): Promise<never> {
    if (error.code !== 'SEND_BUFFER_FULL') return rejectedNextTurn(this.clock, error, () => this.warnUnsent(error));
    this.warnUnsent(error);
    return rejectedNextTurn(this.clock, error);
  }

  /** Logs a message that was lost, at most once a second. */
  warnUnsent(error: PeerbusError): void {
    if (this.throttles.send.allows()) this.write('warn', error);
  }

  private log(level: 'warn' | 'error', error: PeerbusError): void {
    if (this.throttles[level].allows()) this.write(level, error);
  }

  private write(level: 'warn' | 'error', { code, peer, message, cause }: PeerbusError): void {
    const stack = level === 'error' && cause instanceof Error ? cause.stack : undefined;
    this.logger[level]({ code, peer, stack }, `${code}: ${printable(message, MAX_ENTRY_LENGTH)}`);
  }
}
