import { createRequire } from 'node:module';
import type pino from 'pino';
import { ignore } from '../node/promises.js';
import type { Level, Sink } from './logger.js';

const LEVELS: readonly string[] = ['trace', 'debug', 'info', 'warn', 'error'];

/** One for all nodes. Most never log, so it is loaded for the first entry, which spares a sixth of their start-up. */
let shared: Sink | undefined;

/** Where the default logger writes what is at `level` or above. */
export function defaultSink(level: string): Sink {
  const lowest = LEVELS.indexOf(level);
  const at = (name: Level) => (fields: object, message?: string) => {
    if (lowest < 0 || LEVELS.indexOf(name) < lowest) return;
    shared ??= load();
    shared[name]?.(fields, message);
  };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

function load(): Sink {
  try {
    const create: typeof pino = createRequire(import.meta.url)('pino');
    return create({ name: 'peerbus', level: 'debug' }, { write });
  } catch {
    // A bundler has left it out, or the process can open no more files.
    return new console.Console(process.stderr);
  }
}

/** When stderr has lost its reader, an `error` event follows the callback. Unheard, that would end the process. */
function write(line: string): void {
  const { stderr } = process;
  stderr.write(line, (error) => {
    if (error && stderr.listenerCount('error') === 0) stderr.once('error', ignore);
  });
}
