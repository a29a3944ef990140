import { Pipe } from '../connection/pipe.js';
import { concat, view } from '../platform/bytes.js';
import type { Run } from './host.js';
import { type Network, PACKET_SIZE } from './network.js';

/** Past this many unsent bytes, `write` asks its caller to wait. */
const SEND_BUFFER = 64 * 1024;
const MAX_SEGMENT = 64 * 1024;
/** A segment holds a line for about this many milliseconds, so that the pipes of a host share it fairly. */
const SEGMENT_TIME = 5;

/** Something on its way to the far end. */
interface Flight {
  readonly at: number;
  readonly content: Uint8Array | 'end' | 'reset';
  next: Flight | undefined;
}

/** One end of a simulated TCP connection: ordered and intact, however slow, lossy or cut the network is. */
export class SimPipe extends Pipe {
  override readonly copiesWrites = true;

  private far: SimPipe = this;
  private state: 'open' | 'ending' | 'closed' = 'open';
  /** What waits for the line, or for the far end to read again. */
  private unsent: (Uint8Array | 'end')[] | undefined;
  private unsentSize = 0;
  /** When its latest segment has left the line. A timer waits for that only if there is more to send. */
  private lineFreeAt = 0;
  private awaitsLine = false;
  private owesDrain = false;
  private throttled = false;
  /** Whether the last that it will ever send is on its way. */
  private finished = false;
  /** Whether a partition has held up its oldest flight, which only a live host would send again. */
  private heldUp = false;
  private lostPower = false;
  private firstFlight: Flight | undefined;
  private lastFlight: Flight | undefined;

  private constructor(
    readonly remote: string,
    private readonly run: Run,
    private readonly network: Network,
  ) {
    super();
    run.pipes.add(this);
  }

  /** Both ends of a connection. Each address is that of the end whose run it follows. */
  static pair(network: Network, a: Run, addressOfA: string, b: Run, addressOfB: string): [SimPipe, SimPipe] {
    const [near, far] = [new SimPipe(addressOfB, a, network), new SimPipe(addressOfA, b, network)];
    near.far = far;
    far.far = near;
    return [near, far];
  }

  write(chunks: readonly Uint8Array[]): boolean {
    if (this.state !== 'open') return true;
    const bytes = concat(chunks);
    this.unsentSize += bytes.length;
    this.send(bytes);
    this.owesDrain ||= this.unsentSize >= SEND_BUFFER;
    return !this.owesDrain;
  }

  end(): void {
    if (this.state !== 'open') return;
    this.state = 'ending';
    this.send('end');
  }

  destroy(error?: Error): void {
    if (this.state === 'closed') return;
    this.drop();
    this.reset();
    this.network.clock.nextTurn(() => this.closed(error));
  }

  /** Its node has died. What is already on its way still arrives, unless that needs a host which is gone. */
  crash(reset: boolean): void {
    this.lostPower = !reset;
    this.drop();
    if (reset) this.reset();
    this.closed(new Error('The node crashed.'));
  }

  /** A partition has healed. */
  retry(): void {
    this.network.clock.after(this.network.delay(this.run.host, this.far.run.host), this.land);
  }

  protected throttle(paused: boolean): void {
    this.throttled = paused;
    if (!paused) this.network.clock.nextTurn(() => this.far.resumeSending());
  }

  private send(content: Uint8Array | 'end'): void {
    if (this.unsent) this.unsent.push(content);
    else this.unsent = [content];
    this.transmit();
  }

  /** Sends a segment at a time, each when the one before has left the line. */
  private transmit(): void {
    const { network, far } = this;
    const [from, to] = [this.run.host, far.run.host];
    const now = network.clock.now();
    while (this.unsent && !this.awaitsLine && !(far.throttled && far.state !== 'closed')) {
      if (now < this.lineFreeAt) {
        this.awaitLine(this.lineFreeAt - now);
        return;
      }
      const content = this.nextSegment(this.unsent, Math.min(from.up.rate, to.down.rate));
      const size = content === 'end' ? 0 : content.length;
      const lineTime = network.transmit(from, to, size);
      this.launch(content, lineTime + network.streamDelay(from, to, size));
      this.lineFreeAt = now + lineTime;
    }
  }

  private awaitLine(delay: number): void {
    this.awaitsLine = true;
    this.network.clock.after(delay, () => {
      this.awaitsLine = false;
      this.resumeSending();
    });
  }

  private resumeSending(): void {
    this.transmit();
    if (!this.owesDrain || this.unsentSize >= SEND_BUFFER) return;
    this.owesDrain = false;
    this.drained();
  }

  private nextSegment(unsent: (Uint8Array | 'end')[], rate: number): Uint8Array | 'end' {
    const limit = Math.floor(Math.min(MAX_SEGMENT, Math.max(PACKET_SIZE, (rate * SEGMENT_TIME) / 1000)));
    const first = unsent[0] as Uint8Array | 'end';
    if (first === 'end' || first.length <= limit) {
      if (unsent.length > 1) unsent.shift();
      else this.unsent = undefined;
      if (first !== 'end') this.unsentSize -= first.length;
      return first;
    }
    unsent[0] = view(first, limit);
    this.unsentSize -= limit;
    return view(first, 0, limit);
  }

  private launch(content: Flight['content'], delay: number): void {
    const { clock } = this.network;
    const flight: Flight = { at: clock.now() + delay, content, next: undefined };
    if (content === 'reset') this.finished = true;
    if (this.lastFlight) this.lastFlight.next = flight;
    else {
      this.firstFlight = flight;
      clock.after(delay, this.land);
    }
    this.lastFlight = flight;
  }

  /** Hands over the oldest flight. Later ones wait behind it, as they do behind a lost packet. */
  private readonly land = (): void => {
    const { network, far } = this;
    if (network.isCut(this.run.host, far.run.host)) {
      this.heldUp = true;
      network.stall(this);
      return;
    }
    const { content, next } = this.firstFlight as Flight;
    this.firstFlight = next;
    if (next) network.clock.after(next.at - network.clock.now(), this.land);
    else this.lastFlight = undefined;
    this.heldUp &&= this.lostPower;
    if (!this.heldUp || content === 'reset') far.arrive(content);
  };

  private arrive(content: Flight['content']): void {
    if (this.state === 'closed') {
      // A host that is up answers data for a connection that it does not know with a reset.
      if (typeof content !== 'string' && !this.run.host.dark) this.reset();
    } else if (content === 'reset') {
      this.drop();
      this.closed(Object.assign(new Error('The far end reset the connection.'), { code: 'ECONNRESET' }));
    } else if (content === 'end') {
      this.end();
      this.state = 'closed';
      this.run.pipes.delete(this);
      this.closed();
    } else {
      this.network.countArrival(this.run.host, content.length);
      this.received(content);
    }
  }

  private reset(): void {
    if (this.finished || this.far.state === 'closed') return;
    this.launch('reset', this.network.delay(this.run.host, this.far.run.host));
  }

  private drop(): void {
    this.state = 'closed';
    this.unsent = undefined;
    this.unsentSize = 0;
    this.run.pipes.delete(this);
  }
}
