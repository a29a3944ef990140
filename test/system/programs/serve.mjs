import { readlinkSync } from 'node:fs';

/** Answers the test's calls with these functions. The process ends when the test's does. */
export function serve(methods) {
  process.on('disconnect', () => process.exit(1));
  process.on('message', async ({ call, method, argument }) => {
    try {
      process.send({ call, result: await methods[method](argument) });
    } catch (error) {
      process.send({ call, error: error.stack });
    }
  });
  process.send({ call: 0 });
}

/** From now on only the program's own sockets and timers keep it alive. */
export function endWhenIdle() {
  process.channel.unref();
}

/** For programs whose traffic must never reach the machine's own network. */
export function requireNamespace() {
  const isOutside = readlinkSync('/proc/self/ns/net') === readlinkSync(`/proc/${process.ppid}/ns/net`);
  if (isOutside) throw new Error('This program runs only in a network namespace that its test has made.');
}
