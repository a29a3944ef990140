import type { Command } from 'commander';
import { PeerbusError } from '../../node/errors.js';
import { addFlags, type SettingFlags, WHICH_NODE } from '../config/flags.js';
import { examples } from '../examples.js';
import { GUEST_FLAGS } from '../node/target-flags.js';
import { Output } from '../output.js';
import { withProgress } from '../progress.js';
import { stopSignal, untilAborted } from '../signals.js';

/** Adds `peerbus share`. */
export function shareCommand(program: Command): void {
  const command = program
    .command('share')
    .summary('serve a file under its hash')
    .description(
      "Print a file's hash and then the addresses of a new node, which serves it until SIGINT or SIGTERM. " +
        "The node joins the network of its seeds, or else that of a 'peerbus run' in the data directory.",
    )
    .argument('<file>', 'it is served from where it lies');
  addFlags(command, ['listen', 'advertise', 'seed', ...WHICH_NODE, ...GUEST_FLAGS])
    .addHelpText(
      'after',
      examples('peerbus share --listen 0.0.0.0:7401 video.mp4', 'peerbus share --seed 127.0.0.1:7400 video.mp4'),
    )
    .action(share);
}

async function share(file: string, flags: SettingFlags, command: Command): Promise<void> {
  const signal = stopSignal();
  const { blobSettings, progressOn, withBlobs } = await import('../node/blob-guest.js');
  const output = new Output(command);
  const settings = await blobSettings(flags, output, { listening: true, seeds: true });
  await withBlobs(settings, flags, output, async (blobs, node) => {
    const lost = new AbortController();
    blobs.events.on('lost', () => lost.abort());
    const hash = await withProgress('Reading', (show) => blobs.share(file, { signal, onProgress: progressOn(show) }));
    const { addresses } = node;
    output.result({ hash, ...blobs.shared[0], addresses }, [hash, ...addresses]);
    if (addresses[0]) output.note(`Fetch it with: peerbus fetch ${hash} FILE --from ${addresses[0]}`);
    await untilAborted(signal, lost.signal, node.signal);
    if (lost.signal.aborted) throw new PeerbusError('FILE_CHANGED', `'${file}' has changed or gone. Share it anew.`);
  });
}
