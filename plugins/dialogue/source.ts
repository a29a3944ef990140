/** Where a body comes from. A Node stream is an async iterable. */
export type BodySource = Uint8Array | ReadableStream<Uint8Array> | AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

interface Next {
  readonly done?: boolean;
  readonly value?: unknown;
}

interface Chunks {
  next(): Next | Promise<Next>;
  return?(): unknown;
}

interface NodeStream {
  on(event: 'error', listener: () => void): unknown;
  destroy(): unknown;
}

export function isBodySource(source: unknown): source is BodySource {
  if (source instanceof ReadableStream) return !source.locked;
  return typeof source === 'object' && source !== null && (Symbol.asyncIterator in source || Symbol.iterator in source);
}

/** Reads the chunks of a body. It leaves what it was given alone until the first call. */
export class Source {
  private chunks: Chunks | undefined;

  constructor(private readonly given: BodySource) {}

  async next(): Promise<Next> {
    return this.open().next();
  }

  /** Lets the source free what it holds, such as a file handle. */
  async cancel(): Promise<void> {
    const { given } = this;
    if (isNodeStream(given)) {
      // Its iterator would close it only between two reads. A file that then fails to open is nobody's concern.
      given.on('error', () => {});
      given.destroy();
    } else {
      await this.open().return?.();
    }
  }

  private open(): Chunks {
    this.chunks ??= chunksOf(this.given);
    return this.chunks;
  }
}

/** A web stream's own reader is used, since its iterator cannot be cancelled while it waits. */
function chunksOf(source: BodySource): Chunks {
  if (source instanceof ReadableStream) {
    const reader = source.getReader();
    return { next: () => reader.read(), return: () => reader.cancel() };
  }
  const chunks = source instanceof Uint8Array ? [source] : source;
  return Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]();
}

function isNodeStream(source: object): source is NodeStream {
  return 'on' in source && 'destroy' in source && typeof source.destroy === 'function';
}
