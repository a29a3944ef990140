import { locateModule } from '../loader/import-module.js';
import { splitExport } from '../loader/plugin-module.js';
import { type Given, isTable } from './given.js';
import { readTable, readText, unquoted } from './values.js';

/** What one source says of one plugin module. */
export interface PluginChoice {
  /** As `locateModule` names it, with its `#Name` if it has one. */
  readonly module: string;
  readonly enabled: boolean;
  /** Where it is named. */
  readonly given: Given;
  readonly options: readonly Given[];
}

/** Reads a table of modules and their options, or a list of modules and `{ module, options }`. */
export function readPluginChoices(given: Given): PluginChoice[] {
  if (isTable(given.value)) return given.children.map((entry) => choose(entry.with(entry.key), entry));
  if (Array.isArray(given.value)) return given.children.map(readItem);
  const names = readText(given).split(',');
  return names.filter((name) => name.trim() !== '').map((name) => choose(given.with(name)));
}

function readItem(item: Given): PluginChoice {
  if (!isTable(item.value)) return choose(item);
  const stray = item.children.find(({ key }) => key !== 'module' && key !== 'options');
  if (stray) throw stray.mistake("An item of 'plugins' has only the keys 'module' and 'options'.");
  const [module, options] = ['module', 'options'].map((name) => item.children.find(({ key }) => key === name));
  if (!module) throw item.mistake("It needs a 'module'.");
  return choose(module, options);
}

function choose(name: Given, setting?: Given): PluginChoice {
  const [written, picked] = splitExport(readText(name));
  const module = locateModule(written, name.source.folder) + (picked ? `#${picked}` : '');
  const switched = unquoted(setting?.value ?? true);
  if (!setting || typeof switched === 'boolean')
    return { module, enabled: switched !== false, given: name, options: [] };
  if (!isTable(setting.value)) throw setting.mistake("It must be a table of the plugin's options, or true or false.");
  return { module, enabled: true, given: name, options: readTable(setting) };
}
