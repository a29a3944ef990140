// The commands of a process that stands for a long way between the two ends.
import { connect, createServer, type Socket } from 'node:net';
import { dialOptions, listen } from '../stacks/loopback.js';

/** Bytes on their way in one direction, past which the proxy stops reading. */
const CAPACITY = 64 * 2 ** 20;

/** Forwards to a port on loopback, `delay` milliseconds late in each direction. Gives its own port. */
export function start(port: string, delay: number): Promise<string> {
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect(dialOptions(port));
    forward(near, far, delay);
    forward(far, near, delay);
  });
  return listen(server);
}

function forward(from: Socket, to: Socket, delay: number): void {
  let held = 0;
  const deliver = (chunk: Buffer): void => {
    to.write(chunk, () => {
      held -= chunk.length;
      if (held < CAPACITY) from.resume();
    });
  };
  from.on('data', (chunk: Buffer) => {
    held += chunk.length;
    if (held >= CAPACITY) from.pause();
    // Timers of one length fire in the order set.
    setTimeout(deliver, delay, chunk);
  });
  from.on('error', () => to.destroy());
  from.on('end', () => setTimeout(() => to.end(), delay));
}
