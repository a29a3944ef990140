/** Turns the `MODULE` of `--plugin MODULE` into entries for `createNode`'s `plugins`. */

import { messageOf, PeerbusError } from '../../node/errors.js';
import type { Configured, PluginClass, PluginEntry } from '../../plugin/configure.js';
import { pluginRecord } from '../../plugin/decorators.js';
import { importModule, locateModule } from './import-module.js';

/**
 * The plugins of a module: its default export or its export `plugins`, each a class, a `configure(…)` or a list of
 * them; else its exported `@plugin` classes; else its only exported class. `MODULE#Name` picks one export.
 * @param name A TypeScript or JavaScript file, a bundled plugin such as `peerbus/metrics`, or an installed package.
 * @param folder What a relative path starts from, and where a package is looked for.
 */
export async function loadPlugins(name: string, folder = process.cwd()): Promise<PluginEntry[]> {
  const [module, picked] = splitExport(name);
  let exported: Record<string, unknown>;
  try {
    exported = unwrap(await importModule(locateModule(module, folder), folder));
  } catch (cause) {
    if (cause instanceof PeerbusError && cause.code === 'BAD_PLUGIN') throw cause;
    const problem = messageOf(cause).split('\nRequire stack')[0];
    throw new PeerbusError('BAD_PLUGIN', `Cannot load the plugin ${module}: ${problem}${hintFor(cause)}`, { cause });
  }

  const entries = picked ? [exported[picked]].flat() : pluginsAmong(exported);
  if (entries.length > 0 && entries.every(isEntry)) return entries;
  const names = Object.keys(exported).filter((each) => isEntry(exported[each]));
  const advice =
    names.length > 0
      ? `Pick one of its classes, as in ${module}#${names[0]}. It has: ${names.join(', ')}`
      : 'Export a class, or a list of them, as the default';
  throw new PeerbusError('BAD_PLUGIN', `Cannot tell which plugin ${name} means. ${advice}.`);
}

/** `MODULE#Name` as its two parts. */
export function splitExport(name: string): [module: string, picked: string | undefined] {
  const [, module = name, picked] = /^(.+)#([\w$]+)$/.exec(name) ?? [];
  return [module, picked];
}

/** The class of an entry. */
export function classOf(entry: PluginEntry): PluginClass {
  return typeof entry === 'function' ? entry : entry.Class;
}

/** Node hands over all the exports of a CommonJS module as its default. */
function unwrap(exported: Record<string, unknown>): Record<string, unknown> {
  const inner = exported.default;
  const isExports = typeof inner === 'object' && inner !== null && !Array.isArray(inner) && !isEntry(inner);
  return isExports ? { ...exported, default: undefined, ...inner } : exported;
}

function pluginsAmong(exported: Record<string, unknown>): unknown[] {
  const chosen = exported.default ?? exported.plugins;
  if (chosen !== undefined) return [chosen].flat();
  const classes = [...new Set(Object.values(exported).filter(isClass))];
  const decorated = classes.filter((each) => pluginRecord(each));
  if (decorated.length > 0) return decorated;
  const plain = classes.filter((each) => !(each.prototype instanceof Error));
  return plain.length === 1 ? plain : [];
}

function isClass(value: unknown): value is PluginClass {
  return typeof value === 'function' && /^class\b/.test(Function.prototype.toString.call(value));
}

function isEntry(value: unknown): value is PluginEntry {
  // Any value may be asked for a property that it lacks.
  return isClass(value) || isClass((value as Partial<Configured> | null | undefined)?.Class);
}

function hintFor(cause: unknown): string {
  const mayBeDecorator = cause instanceof SyntaxError && cause.message === 'Invalid or unexpected token';
  return mayBeDecorator ? '. If it has decorators, which Node cannot run, end its name in .ts.' : '';
}
