import type { ByteStream, Peer } from '../../src/core.js';

/** Two streams that a relay joins. It copies bytes, and reads none. */
export class Circuit {
  private readonly cutting = new AbortController();
  private bytes = 0;

  /** @param maxBytes For both directions together. */
  constructor(
    readonly dialer: Peer,
    readonly target: Peer,
    private readonly maxBytes: number,
    private readonly onBytes: (count: number) => void,
  ) {}

  /** Aborts when it is cut. */
  get signal(): AbortSignal {
    return this.cutting.signal;
  }

  cut(): void {
    this.cutting.abort();
  }

  /** Resolves, and never rejects, when both directions have ended. */
  async join(a: ByteStream, b: ByteStream): Promise<void> {
    await Promise.all([this.copy(a, b), this.copy(b, a)]);
  }

  /** One chunk at a time, so that a slow end slows the other and the relay holds only their windows. */
  private async copy({ readable }: ByteStream, { writable }: ByteStream): Promise<void> {
    const [source, sink] = [readable.getReader(), writable.getWriter()];
    const reset = (): unknown => Promise.allSettled([source.cancel(), sink.abort()]);
    if (this.signal.aborted) reset();
    this.signal.addEventListener('abort', reset);
    try {
      for (let next = await source.read(); !next.done; next = await source.read()) {
        this.bytes += next.value.length;
        if (this.bytes > this.maxBytes) return this.cut();
        this.onBytes(next.value.length);
        await sink.write(next.value);
      }
      await sink.close();
    } catch {
      this.cut();
    }
  }
}
