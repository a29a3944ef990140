import { inspect, isDeepStrictEqual } from 'node:util';
import { type MessageType, PeerbusError, type RequestType } from '../../core.js';

/** The value itself, compared deeply, or a test of it. */
type Match<T> = T | ((value: T) => boolean);

/** What a scripted peer does, in order. */
export interface Script {
  /** The next message to arrive must be this request, and with this value if one is given. */
  expect<T, R>(type: RequestType<T, R>, value?: NoInfer<Match<T>>): Answer<T, R>;
  /** The next message to arrive must be of this type, and have this value if one is given. */
  expect<T>(type: MessageType<T>, value?: NoInfer<Match<T>>): Script;
  send<T>(type: MessageType<T>, value: NoInfer<T>): Script;
  /** Waits this many milliseconds. */
  delay(duration: number): Script;
  disconnect(reason?: string): Script;
}

/** What becomes of an expected request. */
export interface Answer<T, R> {
  /** Replies with this value, or with what the function makes of the request. */
  reply(value: R | ((request: T) => R)): Script;
  /** Fails the request with a `ReplyError`. */
  fail(message: string, data?: unknown): Script;
  /** Never answers. */
  staySilent(): Script;
  /** Waits this many milliseconds first. */
  delay(duration: number): Answer<T, R>;
}

/** A line of a script. An answer belongs to the latest request that was expected. */
export type Line =
  | { readonly does: 'expect'; readonly type: MessageType | RequestType; readonly match: unknown }
  | { readonly does: 'send'; readonly type: MessageType; readonly value: unknown }
  | { readonly does: 'delay'; readonly duration: number }
  | { readonly does: 'disconnect'; readonly reason: string | undefined }
  | { readonly does: 'reply'; readonly value: unknown }
  | { readonly does: 'fail'; readonly message: string; readonly data: unknown };

/** Has `write` write a script, and returns its lines. */
export function linesOf(write: (script: Script) => unknown): Line[] {
  const lines: Line[] = [];
  const add = (line: Line): typeof writer => {
    lines.push(line);
    return writer;
  };
  const writer: Record<keyof Script | keyof Answer<never, never>, (...args: never[]) => unknown> = {
    expect(type: MessageType | RequestType, match: unknown) {
      if (type?.kind === 'message' || type?.kind === 'request') return add({ does: 'expect', type, match });
      throw new PeerbusError('BAD_OPTION', 'A script expects a type from message() or request().');
    },
    send: (type: MessageType, value: unknown) => add({ does: 'send', type, value }),
    delay: (duration: number) => add({ does: 'delay', duration }),
    disconnect: (reason?: string) => add({ does: 'disconnect', reason }),
    reply: (value: unknown) => add({ does: 'reply', value }),
    fail: (message: string, data: unknown) => add({ does: 'fail', message, data }),
    staySilent: () => writer,
  };
  // One object has the methods of both interfaces, which only keep a script in a sensible order.
  write(writer as unknown as Script);
  return lines;
}

export function matches(match: unknown, value: unknown): boolean {
  if (typeof match === 'function') return Boolean(match(value));
  // A Buffer and a Uint8Array with the same bytes are the same value on the wire.
  return match === undefined || isDeepStrictEqual(structuredClone(match), structuredClone(value));
}

/** A value on one line. */
export function show(value: unknown): string {
  return inspect(value, { breakLength: Number.POSITIVE_INFINITY, maxArrayLength: 20, maxStringLength: 200 });
}
