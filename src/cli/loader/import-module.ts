import { existsSync, readdirSync, statSync } from 'node:fs';
import Module, { createRequire, register } from 'node:module';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { PeerbusError } from '../../node/errors.js';
import { nearestName } from '../../node/wording.js';
import { absolutePath } from '../../platform/small-files.js';
import { IMPORT_FROM, isThisPackage } from './specifiers.js';

const BUNDLED = new URL('../../../plugins/', import.meta.url);
const LOOKS_LIKE_A_PATH = /^(\.|~[/\\]|[/\\]|[a-z]:[/\\])|^[^@/]*\.[cm]?[jt]s$/i;
const ENDINGS = ['', '.ts', '.js', '/index.ts', '/index.js'];

/** The names of the plugins that come with the package. */
export function bundledPlugins(): string[] {
  return readdirSync(BUNDLED);
}

/** One name for a module, however it was written: `peerbus/NAME`, a file's absolute path, or a package's name. */
export function locateModule(name: string, folder: string): string {
  if (bundledPlugins().includes(name.toLowerCase())) return `peerbus/${name.toLowerCase()}`;
  if (isThisPackage(name)) return name;
  const path = name.startsWith('~') ? absolutePath(name) : resolve(folder, name);
  const file = ENDINGS.map((ending) => path + ending).find((each) => existsSync(each) && statSync(each).isFile());
  return file ?? (LOOKS_LIKE_A_PATH.test(name) ? path : name);
}

/** The exports of a module that `locateModule` has named. A package is looked for from `folder`. */
export async function importModule(module: string, folder: string): Promise<Record<string, unknown>> {
  if (isThisPackage(module)) {
    const name = module.slice('peerbus/'.length);
    if (bundledPlugins().includes(name)) return import(new URL(`${name}/index.js`, BUNDLED).href);
    throw notFound(`There is no bundled plugin '${name}'`, name);
  }
  installHooks();
  if (LOOKS_LIKE_A_PATH.test(module) && module === resolve(module)) {
    if (existsSync(module) && statSync(module).isFile()) return import(pathToFileURL(module).href);
    throw new PeerbusError('BAD_PLUGIN', `There is no plugin file ${module}.`);
  }
  const parent = pathToFileURL(join(folder, 'plugin')).href;
  try {
    return await import(IMPORT_FROM + encodeURIComponent(JSON.stringify([module, parent])));
  } catch (thrown) {
    if (!(thrown instanceof Error && thrown.message.startsWith(`Cannot find package '${module}'`))) throw thrown;
    throw notFound(`'${module}' is no bundled plugin, and no file or installed package in ${folder}`, module);
  }
}

function notFound(problem: string, name: string): PeerbusError {
  const nearest = nearestName(name, bundledPlugins());
  const advice = nearest ? `Did you mean '${nearest}'?` : `The bundled ones are: ${bundledPlugins().join(', ')}.`;
  return new PeerbusError('BAD_PLUGIN', `${problem}. ${advice}`);
}

let installed = false;

function installHooks(): void {
  if (installed) return;
  installed = true;
  process.setSourceMapsEnabled(true);
  register('./module-hooks.js', import.meta.url);

  // Node 20 has no public hook for require(). This one is what every loader uses, and has the same shape in 22 and 24.
  const commonJs = Module as unknown as { _resolveFilename(request: string, ...rest: unknown[]): string };
  const resolveFilename = commonJs._resolveFilename;
  const ownRequire = createRequire(import.meta.url);
  let resolvingOwn = false;
  commonJs._resolveFilename = (request, ...rest) => {
    if (resolvingOwn || !isThisPackage(request)) return resolveFilename.call(Module, request, ...rest);
    resolvingOwn = true;
    try {
      return ownRequire.resolve(request);
    } finally {
      resolvingOwn = false;
    }
  };
}
