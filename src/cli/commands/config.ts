import type { Command } from 'commander';
import { addFlags, type SettingFlags } from '../config/flags.js';
import { examples } from '../examples.js';
import { Output } from '../output.js';

/** Adds `peerbus config`. */
export function configCommand(program: Command): void {
  const command = program
    .command('config')
    .summary('check and print the settings in force')
    .description(
      'Check the settings that run would use with the same flags, and print them as JSON without secrets. ' +
        'Flags win over PEERBUS_* variables, which win over the file.',
    );
  addFlags(command)
    .addHelpText('after', examples('peerbus config --config node.toml', 'PEERBUS_NETWORK=staging peerbus config'))
    .action(printConfig);
}

async function printConfig(flags: SettingFlags, command: Command): Promise<void> {
  const { resolveLimits } = await import('../../node/limits.js');
  const { loadSettings } = await import('../config/settings.js');
  const { withoutSecrets } = await import('../config/secrets.js');
  const { checkPlugins, residentPlugins } = await import('../node/resident.js');
  const output = new Output(command);
  const settings = await loadSettings(flags, output);
  const plugins = await residentPlugins(settings, output);
  await checkPlugins(settings, plugins);
  const { folder: _, plugins: __, limits, ...rest } = settings;
  output.data(withoutSecrets({ ...rest, limits: resolveLimits(limits), plugins: plugins.describe() }));
}
