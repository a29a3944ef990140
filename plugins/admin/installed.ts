import { inject, PeerbusError, Plugins } from '../../src/core.js';

/** Finds a plugin when it is needed, so that its place in `plugins` does not matter, and installs none. */
export class Installed {
  private readonly plugins = inject(Plugins);

  /** Throws `PLUGIN_MISSING`. */
  need<T extends object>(Class: abstract new (...args: never[]) => T): T {
    const found = this.plugins.find(Class);
    if (found) return found;
    throw new PeerbusError('PLUGIN_MISSING', `This node does not run ${Class.name}. Add it to its 'plugins'.`);
  }
}
