import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';

const NEWLINE = 10;
/** A WebSocket's close code for a breach of the server's rules, and the room that its reason has. */
const POLICY = 1008;
const MAX_REASON = 123;

/** A connection that carries whole text messages both ways. */
export interface TextChannel {
  send(text: string): void;
  /** Bytes that were sent, and that the other end has yet to take. Without it, no reader counts as slow. */
  readonly buffered?: number;
  /** Ends it. A reason means that the other end is being dropped. */
  close(reason?: string): void;
  /** Called once. `onEnd` is to be called when the connection has ended, whichever end did that. */
  listen(onText: (text: string) => void, onEnd: (reason?: string) => void): void;
  /** On a connection that ends with its token: keeps it open until this one expires. Rejects with the refusal. */
  renew?(token: string): Promise<void>;
}

/** Options of `lineChannel`. */
interface LineOptions {
  readonly maxLine: number;
  /** Called in place of `onText` for a longer line, after which nothing more is read. */
  onOverflow?(): void;
}

/** One message a line. */
export function lineChannel(socket: Socket, { maxLine, onOverflow }: LineOptions): TextChannel {
  // 'close' follows, and says all that there is to say.
  socket.on('error', () => {});
  return {
    send: (text) => void (socket.writable && socket.write(Buffer.from(`${text}\n`))),
    get buffered() {
      return socket.writableLength;
    },
    close: (reason) => void (reason === undefined ? socket.destroySoon() : socket.destroy()),
    listen(onText, onEnd) {
      let parts: Buffer[] = [];
      let size = 0;
      const flush = (): void => {
        const line = Buffer.concat(parts).toString().trim();
        parts = [];
        size = 0;
        if (line !== '') onText(line);
      };
      const read = (chunk: Buffer): void => {
        for (let start = 0; start < chunk.length && !socket.destroyed; ) {
          const found = chunk.indexOf(NEWLINE, start);
          const end = found < 0 ? chunk.length : found;
          size += end - start;
          if (size > maxLine) {
            parts = [];
            socket.off('data', read);
            onOverflow?.();
            return;
          }
          parts.push(chunk.subarray(start, end));
          if (found >= 0) flush();
          start = end + 1;
        }
      };
      socket.on('data', read).on('end', flush);
      socket.on('close', () => onEnd());
    },
  };
}

/** One message a frame. @internal */
export function webSocketChannel(socket: WebSocket): TextChannel {
  // 'close' follows, with the code that the error led to.
  socket.on('error', () => {});
  return {
    send: (text) => socket.send(text),
    get buffered() {
      return socket.bufferedAmount;
    },
    close(reason) {
      if (reason === undefined) socket.close(1000);
      else socket.close(POLICY, reason.replace(/[^ -~]/g, '?').slice(0, MAX_REASON));
    },
    listen(onText, onEnd) {
      socket.on('message', (data) => onText(data.toString()));
      socket.on('close', (code, reason) => {
        onEnd(code === 1009 ? "a message was over the option 'maxBodySize'" : reason.toString() || undefined);
      });
    },
  };
}
