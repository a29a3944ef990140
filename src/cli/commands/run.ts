import type { Command } from 'commander';
import { addFlags, type SettingFlags } from '../config/flags.js';
import { examples } from '../examples.js';
import { Output } from '../output.js';
import { stopSignal } from '../signals.js';

/** Adds `peerbus run`. */
export function runCommand(program: Command): void {
  const command = program
    .command('run')
    .summary('run a node')
    .description(
      'Run a node until SIGINT or SIGTERM. Once it is ready, its addresses go to stdout. Its log goes to stderr.',
    );
  addFlags(command)
    .addHelpText(
      'after',
      examples(
        'peerbus run --listen 0.0.0.0:7400',
        'peerbus run --name b --seed 127.0.0.1:7400 --plugin ./scores.ts',
        'peerbus run --config node.toml --admin 7480',
      ),
    )
    .action(run);
}

async function run(flags: SettingFlags, command: Command): Promise<void> {
  const stop = stopSignal();
  const { loadSettings } = await import('../config/settings.js');
  const { serve } = await import('../node/serve.js');
  const output = new Output(command);
  await serve(await loadSettings(flags, output), output, stop);
}
