import { Duplex } from 'node:stream';
import type { Pipe } from '../../src/core.js';

/** A `Pipe` as the duplex stream that `node:tls` needs beneath it. */
export function streamOver(pipe: Pipe): Duplex {
  let resumeWriting: (() => void) | undefined;
  const drain = (): void => {
    const resume = resumeWriting;
    resumeWriting = undefined;
    resume?.();
  };
  const stream = new Duplex({
    read: () => pipe.resume(),
    write(chunk: Uint8Array, _encoding, done) {
      if (pipe.write([chunk])) done();
      else resumeWriting = done;
    },
    final(done) {
      pipe.end();
      done();
    },
    destroy(error, done) {
      // An orderly end is left to deliver what was written.
      if (error || !stream.writableEnded) pipe.destroy(error ?? undefined);
      done(error);
    },
  });
  pipe.attach({
    data: (chunk) => stream.push(chunk) || pipe.pause(),
    drain,
    close(error) {
      drain();
      if (error) stream.destroy(error);
      else stream.push(null);
    },
  });
  return stream;
}
