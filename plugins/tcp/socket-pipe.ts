import type { Socket } from 'node:net';
import { StreamPipe } from './stream-pipe.js';

/** Below this size, freeing a buffer costs more than it saves. */
const MIN_FREED = 8192;

/**
 * A pipe over a TCP socket, which frees large buffers as soon as they are spent.
 *
 * Node makes a new buffer for each read and each call of a cipher. Left to the garbage collector, tens of megabytes
 * pile up, so that every new one is cold memory: that costs five times what AES-GCM does. A freed one is reused while
 * warm.
 */
export class SocketPipe extends StreamPipe {
  constructor(
    private readonly socket: Socket,
    remote: string,
  ) {
    super(socket, remote);
  }

  override write(chunks: readonly Uint8Array[], disposable?: boolean): boolean {
    const hasRoom = super.write(chunks);
    // With nothing left in the socket's queue, the kernel has a copy of it all.
    if (disposable && this.socket.writableLength === 0) for (const chunk of chunks) this.dispose(chunk);
    return hasRoom;
  }

  override dispose(chunk: Uint8Array): void {
    // Sockets and ciphers never give shared memory.
    if (chunk.length >= MIN_FREED && chunk.length === chunk.buffer.byteLength) free(chunk.buffer as ArrayBuffer);
  }
}

/** Node 20 has no `transfer`. There, a buffer that is moved to a closed port is freed just the same. */
const free: (buffer: ArrayBuffer) => void = 'transfer' in ArrayBuffer.prototype ? shrinkToNothing : moveToClosedPort;

function shrinkToNothing(buffer: ArrayBuffer): void {
  (buffer as ArrayBuffer & { transfer(length: number): unknown }).transfer(0);
}

let closedPort: MessagePort | undefined;

function moveToClosedPort(buffer: ArrayBuffer): void {
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(undefined, [buffer]);
}
