import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { PeerbusError } from '../../core.js';

/** Node's kinds of resource that can keep a process alive, and what to call them. */
const KINDS: Readonly<Record<string, string>> = {
  Timeout: 'a timer',
  TCPWRAP: 'a TCP socket',
  TCPSERVERWRAP: 'a TCP server',
  UDPWRAP: 'a UDP socket',
  PIPEWRAP: 'a pipe',
  PIPESERVERWRAP: 'a pipe server',
};
/** A socket that is being closed has this many pauses of 10 ms to finish. */
const GRACE_PAUSES = 100;
const FRAMES_SHOWN = 4;

interface Opened {
  readonly kind: string;
  readonly resource: { hasRef?(): boolean | undefined };
  readonly stack: string;
}

/**
 * Runs `body`, and rejects with `LEAKED` if a timer or socket that it made would still keep the process alive.
 * The error says where each was made. What other tests make at the same time is not counted.
 */
export async function checkLeaks<T>(body: () => T | Promise<T>): Promise<T> {
  const inBody = new AsyncLocalStorage<true>();
  const open = new Map<number, Opened>();
  const hook = createHook({
    init(id, kind, _trigger, resource) {
      if (Object.hasOwn(KINDS, kind) && inBody.getStore()) open.set(id, { kind, resource, stack: origin() });
    },
    destroy: (id) => void open.delete(id),
  }).enable();
  const leaks = (): Opened[] => [...open.values()].filter(({ resource }) => resource.hasRef?.());

  try {
    const result = await inBody.run(true, body);
    // Node tells of ended resources a turn later.
    for (let turn = 0; turn < 3; turn++) await setImmediate();
    // A timer gets no grace: given some, one that was forgotten would fire and be missed.
    const closing = (): boolean => leaks().length > 0 && leaks().every(({ kind }) => kind !== 'Timeout');
    for (let pause = 0; pause < GRACE_PAUSES && closing(); pause++) await setTimeout(10);
    const lines = leaks().map(({ kind, stack }) => `- ${KINDS[kind]}${stack}`);
    if (lines.length > 0) throw new PeerbusError('LEAKED', `The test left these open:\n${lines.join('\n')}`);
    return result;
  } finally {
    hook.disable();
    inBody.disable();
  }
}

/** The frames outside Node that led to a resource. */
function origin(): string {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 30;
  const frames = (new Error().stack ?? '').split('\n').slice(3);
  Error.stackTraceLimit = stackTraceLimit;
  const outside = frames.filter((frame) => !/[( ]node:/.test(frame)).slice(0, FRAMES_SHOWN);
  return outside.map((frame) => `\n${frame}`).join('');
}
