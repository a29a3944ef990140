/** A node that lasts for one subcommand. It listens only `where` it is told to, and keeps nothing on disk. */

import { createNode, type LocalNode } from '../../index.js';
import type { SettingFlags } from '../config/flags.js';
import { keyOptionsOf } from '../config/secrets.js';
import type { Settings } from '../config/settings.js';
import { isThisPackage } from '../loader/specifiers.js';
import { createLog } from './log.js';
import type { PluginSet } from './plugin-set.js';

/** What serves the operator of a resident node, at a port that it may have taken. */
const RESIDENT_ONLY = /^peerbus\/(admin|metrics)(#|$)/;

/**
 * It takes the network, the limits and the bundled plugins from the settings, since they decide whom it can talk to.
 * A key or a user's plugin must be asked for by a flag: the configured ones belong to a node that may be running.
 */
export async function startGuest(
  settings: Settings,
  flags: SettingFlags,
  plugins: PluginSet,
  json: boolean,
  where: Partial<Pick<Settings, 'listen' | 'advertise'>> = {},
): Promise<LocalNode> {
  for (const choice of settings.plugins) {
    const isShared = choice.enabled && isThisPackage(choice.module) && !RESIDENT_ONLY.test(choice.module);
    // Seeds among Discovery's options would replace those of --seed.
    const options = choice.options.filter(({ key }) => !(flags.seed && key === 'seeds'));
    if (isShared || choice.given.source.isCommandLine) await plugins.choose({ ...choice, options });
  }
  const { network, client, limits } = settings;
  const logger = createLog(process.env.PEERBUS_LOG ?? '', json);
  const key = flags.keyFile === undefined ? {} : await keyOptionsOf(settings);
  return plugins.use((entries) => createNode({ network, client, limits, logger, ...key, ...where, plugins: entries }));
}
