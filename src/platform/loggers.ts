import { defaultSink, environmentVariable } from '#platform';
import { PeerbusError } from '../node/errors.js';
import { ignore, isPromise } from '../node/promises.js';
import { quoted } from '../node/wording.js';
import { type Level, Logger, type LogMethod, type Sink } from './logger.js';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'];

/** What the `logger` option takes. `false` logs nothing. */
export type LoggerOption = Sink | false;

/** A node's own logger, and its plugins'. */
export interface Loggers {
  readonly root: Logger;
  forPlugin(label: string): Logger;
}

/** Makes its sink on first use, and lets no failure of that sink reach the node. */
class GuardedLogger extends Logger {
  readonly debug = this.method('debug');
  readonly info = this.method('info');
  readonly warn = this.method('warn');
  readonly error = this.method('error');
  private made: Sink | undefined;

  constructor(private readonly make: () => Sink) {
    super();
  }

  child(bindings: Record<string, unknown>): Logger {
    return new GuardedLogger(() => this.sink.child?.(bindings) ?? withBindings(this.sink, bindings));
  }

  private get sink(): Sink {
    this.made ??= this.make();
    return this.made;
  }

  private method(level: Level): LogMethod {
    return (first: object | string, message?: string) => {
      try {
        const result = typeof first === 'string' ? this.sink[level]?.({}, first) : this.sink[level]?.(first, message);
        if (isPromise(result)) result.then(undefined, ignore);
      } catch {
        // There is nowhere left to report it.
      }
    };
  }
}

/** Stands in for the `child` of a sink that has none. */
function withBindings(sink: Sink, bindings: Record<string, unknown>): Sink {
  const at = (level: Level) => (fields: object, message?: string) => {
    // An error's own fields are not enumerable, so it goes where pino would put it.
    const entry = { ...bindings, ...(fields instanceof Error ? { err: fields } : fields) };
    return message === undefined ? sink[level]?.(entry) : sink[level]?.(entry, message);
  };
  const child = (more: Record<string, unknown>): Sink => withBindings(sink, { ...bindings, ...more });
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error'), child };
}

/** The loggers for the `logger` option. The default reads `PEERBUS_LOG`, such as `info,keepalive=debug`. */
export function createLoggers(option: LoggerOption | undefined, nodeId: string): Loggers {
  const node = nodeId.slice(0, 8);
  if (option !== undefined) {
    if (option !== false && typeof option.warn !== 'function' && typeof option.error !== 'function') {
      const advice = "Pass a pino logger or false, and set the default logger's level with PEERBUS_LOG";
      throw new PeerbusError('BAD_OPTION', `The option 'logger' has no warn() or error() method. ${advice}.`);
    }
    const root = new GuardedLogger(() => option || {}).child({ node });
    return { root, forPlugin: (plugin) => root.child({ plugin }) };
  }
  const levels = parseLevels(environmentVariable('PEERBUS_LOG') ?? '');
  const logger = (plugin?: string): Logger =>
    new GuardedLogger(() => {
      const level = levels.get(plugin?.toLowerCase() ?? '') ?? levels.get('') ?? 'warn';
      return withBindings(defaultSink(level), { node, plugin });
    });
  return { root: logger(), forPlugin: logger };
}

/** By plugin, with the general level under the empty name. */
export function parseLevels(setting: string): Map<string, string> {
  const levels = new Map<string, string>();
  for (const item of setting.toLowerCase().split(',')) {
    if (item.trim() === '') continue;
    const cut = item.lastIndexOf('=');
    const [plugin, level] = [item.slice(0, Math.max(cut, 0)).trim(), item.slice(cut + 1).trim()];
    if (!LEVELS.includes(level)) {
      const advice = `Use one of ${LEVELS.join(', ')}, as in PEERBUS_LOG=info,keepalive=debug`;
      throw new PeerbusError('BAD_OPTION', `PEERBUS_LOG has the unknown level ${quoted(level)}. ${advice}.`);
    }
    levels.set(plugin, level);
  }
  return levels;
}
