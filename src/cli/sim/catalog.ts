import { Admin } from '../../../plugins/admin/index.js';
import { Broadcast } from '../../../plugins/broadcast/index.js';
import { Discovery } from '../../../plugins/discovery/index.js';
import { PeerbusError } from '../../node/errors.js';
import type { NodeOptions } from '../../node/options.js';
import { quoted } from '../../node/wording.js';
import { configure, type PluginClass, type PluginEntry } from '../../plugin/configure.js';
import { classOf, loadPlugins } from '../loader/plugin-module.js';
import { createLog } from '../node/log.js';
import { MAX_NODES, type NodePlan } from './adapter.js';
import { Probe, type ProbeOptions } from './probe.js';

export const DISCOVERY = Discovery.name;

/** The plugins that a node may be given, by the names of their classes. */
export class Catalog {
  readonly log = createLog(process.env.PEERBUS_LOG ?? '', false);
  private readonly entries = new Map<string, PluginEntry>([
    [Broadcast.name, Broadcast],
    [DISCOVERY, Discovery],
  ]);
  /** Whether a module has asked for Discovery, whatever the topology. */
  private readonly wantsDiscovery: boolean;

  /** @param modules What a child process loads to get the same `loaded`. */
  constructor(
    readonly modules: readonly string[],
    loaded: readonly PluginEntry[],
  ) {
    for (const entry of loaded) {
      const Class = classOf(entry);
      const earlier = this.entries.get(Class.name);
      if (Class.name === '' || (earlier && classOf(earlier) !== Class)) {
        const problem = Class.name ? `Two plugins are named ${quoted(Class.name)}` : 'A plugin class has no name';
        throw new PeerbusError('BAD_PLUGIN', `${problem}. Nodes choose plugins by name, so give each class its own.`);
      }
      this.entries.set(Class.name, entry);
    }
    this.wantsDiscovery = loaded.some((entry) => classOf(entry) === Discovery);
  }

  static async load(modules: readonly string[]): Promise<Catalog> {
    const loaded: PluginEntry[] = [];
    for (const module of modules) loaded.push(...(await loadPlugins(module)));
    return new Catalog(modules, loaded);
  }

  get names(): string[] {
    return [...this.entries.keys()];
  }

  /** What a node gets unless it is told otherwise. */
  defaults(discovers: boolean): string[] {
    return this.names.filter((name) => name !== DISCOVERY || discovers || this.wantsDiscovery);
  }

  optionsOf(
    { name, key, plugins, seeds }: NodePlan,
    probe: ProbeOptions,
  ): NodeOptions & { name: string; plugins: PluginEntry[] } {
    const discovers = plugins.includes(DISCOVERY);
    // Kadcast makes links of its own, which would spoil a topology that was asked for.
    const presets = new Map<PluginClass, object>([
      [Broadcast, { mode: discovers ? 'kadcast' : 'flood' }],
      [Discovery, { seeds }],
    ]);
    const entries = plugins
      .flatMap((each) => this.entries.get(each) ?? [])
      .map((entry) => {
        const preset = presets.get(classOf(entry));
        const own = typeof entry === 'function' ? {} : Object(entry.options);
        return preset ? { Class: classOf(entry), options: { ...preset, ...own } } : entry;
      });
    const admin = entries.some((entry) => classOf(entry) === Admin) ? [] : [Admin];
    // The centre of a star has every other node for a peer.
    const limits = discovers ? {} : { maxPeers: MAX_NODES.memory };
    const logger = this.log.child({ on: name });
    return { name, key, limits, logger, plugins: [configure(Probe, probe), ...entries, ...admin] };
  }
}
