import { resolve } from 'node:path';
import type { Command } from 'commander';
import { addFlags, type SettingFlags, WHICH_NODE } from '../config/flags.js';
import { examples } from '../examples.js';
import { usageError } from '../failure.js';
import { repeated, wholeNumber } from '../flag-values.js';
import { GUEST_FLAGS } from '../node/target-flags.js';
import { Output } from '../output.js';
import { withProgress } from '../progress.js';
import { stopSignal } from '../signals.js';

interface FetchFlags extends SettingFlags {
  readonly from?: readonly string[];
  readonly timeout?: number;
}

/** Adds `peerbus fetch`. */
export function fetchCommand(program: Command): void {
  const command = program
    .command('fetch')
    .summary('fetch a file by its hash')
    .description(
      'Fetch a file from all who hold it, and put it in place once it is whole. Run it again to resume. ' +
        "With no --from or seed, it asks the network of a 'peerbus run' in the data directory. " +
        'It exits with 4 if nobody holds the file.',
    )
    .argument('<hash>', "as 'peerbus share' printed it")
    .argument('<file>', 'where to put it; a file that is there is replaced')
    .option('--from <addr>', 'a node that holds it; repeatable', repeated)
    .option(
      '--timeout <ms>',
      'give up after this long with no holder (default: 10000 at first, 60000 later)',
      wholeNumber(1),
    )
    .option('--listen <addr>', 'serve other fetchers from here meanwhile; repeatable', repeated);
  addFlags(command, ['advertise', 'seed', ...WHICH_NODE, ...GUEST_FLAGS])
    .addHelpText(
      'after',
      examples(
        'peerbus fetch HASH video.mp4 --from 127.0.0.1:7401',
        'peerbus fetch HASH video.mp4 --seed 127.0.0.1:7400',
      ),
    )
    .action(fetchBlob);
}

async function fetchBlob(hash: string, file: string, flags: FetchFlags, command: Command): Promise<void> {
  const signal = stopSignal();
  const { blobSettings, progressOn, sizeText, withBlobs } = await import('../node/blob-guest.js');
  const { from = [], timeout } = flags;
  const output = new Output(command);
  const settings = await blobSettings(flags, output, { listening: false, seeds: from.length === 0 });
  // A seed may be the holder itself.
  const sources = [...from, ...settings.seeds];
  if (sources.length + settings.plugins.length === 0) {
    throw usageError("There is nobody to ask. Give --from or --seed, or start a node with 'peerbus run'.");
  }
  await withBlobs(settings, flags, output, async (blobs) => {
    const options = { from: sources, signal, findTimeout: timeout, stallTimeout: timeout };
    const { size, fetched } = await withProgress('Starting', (show) =>
      blobs.fetch(hash, file, { ...options, onProgress: progressOn(show) }),
    );
    const kept = fetched < size ? `, of which ${sizeText(size - fetched)} was here already` : '';
    output.result({ path: resolve(file), size, fetched }, `${file}: ${sizeText(size)}${kept}`);
  });
}
