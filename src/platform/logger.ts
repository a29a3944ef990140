/** Writes one entry: a message alone, or fields and then a message. */
export interface LogMethod {
  (message: string): void;
  (fields: object, message?: string): void;
}

/** The part of pino's interface that peerbus uses. `inject(Logger)` gives a plugin one that carries its name. */
export abstract class Logger {
  abstract debug: LogMethod;
  abstract info: LogMethod;
  abstract warn: LogMethod;
  abstract error: LogMethod;
  /** A logger that adds `bindings` to every entry. */
  abstract child(bindings: Record<string, unknown>): Logger;
}

export type Level = 'debug' | 'info' | 'warn' | 'error';

/** Anything of pino's shape. `console` will do. */
export type Sink = { [Name in Level]?: (fields: object, message?: string) => unknown } & {
  child?(bindings: Record<string, unknown>): Sink;
};
