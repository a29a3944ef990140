import { type Command, Option } from 'commander';
import { PeerbusError } from '../../node/errors.js';
import { examples } from '../examples.js';
import { usageError } from '../failure.js';
import { addTargetOrGuestFlags } from '../node/target-flags.js';

interface PublishFlags {
  readonly channel?: string;
  readonly codec?: string;
  readonly lines?: true;
  readonly bytes?: true;
}

/** Adds `peerbus publish`. */
export function publishCommand(program: Command): void {
  const command = program
    .command('publish')
    .summary('send a message to every node')
    .description(
      "Send a message to every node, and print its id. If one of the node's plugins handles the type, the text is " +
        'encoded as that type says; write JSON for a structure.',
    )
    .argument('<type>', 'the name or opcode of a gossip type')
    .argument('[text]', 'the value (default: all of stdin, without its last line break)')
    .option('--channel <name>', 'only for the nodes that subscribe to this channel')
    .option('--codec <name>', 'for a type that the node does not know: text, json, msgpack or bytes')
    .option('--lines', 'send each line of stdin as a message, as it comes')
    .addOption(new Option('--bytes', 'send stdin byte for byte, as the encoded value').conflicts('lines'));
  addTargetOrGuestFlags(command)
    .addHelpText(
      'after',
      examples(
        "peerbus publish chat 'hello, everyone'",
        `peerbus publish --codec msgpack game/move '{"x":1,"y":2}'`,
        'tail -f app.log | peerbus publish --lines logs',
      ),
    )
    .action(publish);
}

async function publish(type: string, text: string | undefined, flags: PublishFlags, command: Command): Promise<void> {
  const { channel, codec, lines, bytes } = flags;
  if (text !== undefined && (lines || bytes)) throw usageError('--lines and --bytes read stdin. Leave the text out.');
  const { inputText, readInput, readInputLines } = await import('../input.js');
  const { withTarget } = await import('../node/target.js');

  await withTarget(command, async (target) => {
    const { output } = target;
    let wasAlone = false;
    const send = async (content: { text: string } | { base64: string }): Promise<void> => {
      const result = await target.call<{ id: string; peers: number }>('broadcast.publish', {
        type,
        channel,
        codec,
        ...content,
      });
      const isAlone = result.peers === 0;
      if (isAlone && target.isGuest)
        throw new PeerbusError('NO_PEERS', 'No peer took the message, so it reached nobody.');
      if (isAlone && !wasAlone) output.warn('The node has no peers, so no other node gets this.');
      wasAlone = isAlone;
      output.result(result, result.id);
    };

    if (bytes) await send({ base64: (await readInput(output)).toString('base64') });
    else if (!lines) await send({ text: text ?? inputText(await readInput(output)) });
    else for await (const line of readInputLines(output)) await send({ text: inputText(line) });
  });
}
