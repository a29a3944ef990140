import { ByteQueue, type Pacer, type Pipe } from '../../src/core.js';
import { bodySize, type Frame, type FrameOpener, HEAD_SIZE } from './frames.js';

/** Cuts what a pipe brings into frames, as fast as its owner asks for them and its pacer allows. */
export class Receiver {
  /** It counts bytes as they are taken up, so that a peer whose bytes had to wait is seen to be alive meanwhile. */
  bytesReceived = 0;
  pacer: Pacer | undefined;

  private readonly arrived = new ByteQueue();
  /** How many of the last bytes to arrive are not taken up yet. */
  private held = 0;
  /** The size of the frame whose head has been read. */
  private size: number | undefined;
  private throttled = false;
  private paused = false;

  /** @param wake Called when the pacer allows more. */
  constructor(
    private readonly pipe: Pipe,
    private readonly opener: FrameOpener,
    private readonly maxFrameSize: number,
    private readonly wake: () => void,
  ) {}

  get buffered(): number {
    return this.arrived.length;
  }

  /** Whether bytes have arrived that are not taken up. */
  get behind(): boolean {
    return this.held > 0;
  }

  push(chunk: Uint8Array): void {
    this.arrived.keep(chunk);
    this.held += chunk.length;
  }

  /** The next frame, if all of it has come and may pass. Throws for a bad one. */
  next(): Frame | undefined {
    if (this.size === undefined) {
      if (!this.has(HEAD_SIZE)) return undefined;
      this.size = this.opener.head(this.arrived.take(HEAD_SIZE), this.maxFrameSize);
    }
    const { size } = this;
    if (!this.has(bodySize(size))) return undefined;
    this.size = undefined;
    return this.opener.body(this.arrived.take(bodySize(size)), size);
  }

  /** Takes up one byte, as a sign of life. */
  nibble(): void {
    this.takeUp(Math.min(1, this.held));
  }

  /** Stops the pipe for as long as it is behind. To start the pipe again may bring data at once. */
  regulate(): void {
    if (this.paused === this.behind) return;
    this.paused = this.behind;
    if (this.paused) this.pipe.pause();
    else this.pipe.resume();
  }

  private has(length: number): boolean {
    const missing = (): number => length - (this.arrived.length - this.held);
    while (missing() > 0 && this.held > 0 && !this.throttled) {
      const amount = Math.min(missing(), this.held, this.pacer?.allowance() ?? Number.POSITIVE_INFINITY);
      if (amount === 0) this.awaitPacer();
      else this.pacer?.spend(amount);
      this.takeUp(amount);
    }
    return missing() <= 0;
  }

  private takeUp(amount: number): void {
    this.held -= amount;
    this.bytesReceived += amount;
  }

  private awaitPacer(): void {
    this.throttled = true;
    this.pacer?.wait(() => {
      this.throttled = false;
      this.wake();
    });
  }
}
