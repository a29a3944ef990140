// A chat between terminals. Run `npx tsx examples/chat.ts` in one, and what it prints in any number of others.
// Any member can be the way in, and a line reaches everyone, linked to its writer or not.
import { createInterface } from 'node:readline';
import { type Context, configure, createNode, message, on, plugin, printable, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';

const Line = message('chat/line', text(), { gossip: true, maxSize: 4096 });
const Presence = message('chat/presence', text(), { gossip: true, maxSize: 16 });

@plugin({ name: 'chat' })
class Chat {
  @on(Presence)
  note(change: string, { origin }: Context): void {
    console.log(`* ${origin.slice(0, 8)} ${change === 'joined' ? 'joined' : 'left'}`);
  }

  @on(Line)
  show(line: string, { origin }: Context): void {
    // A peer's text could hold escape codes, which a terminal would obey.
    console.log(`${origin.slice(0, 8)}: ${printable(line, 4096)}`);
  }
}

function complain({ message }: Error): void {
  console.error(`* ${message}`);
}

const node = await createNode({
  listen: process.env.LISTEN ?? 'tcp://127.0.0.1:0',
  plugins: [configure(Discovery, { seeds: process.argv.slice(2) }), Broadcast, Chat],
});
const broadcast = node.get(Broadcast);
await node.get(Discovery).joined({ timeout: 15_000 }).catch(complain);
console.log(`* Others join with: npx tsx examples/chat.ts ${node.addresses[0]}`);
await broadcast.publish(Presence, 'joined');

for await (const line of createInterface({ input: process.stdin })) {
  await broadcast.publish(Line, line).then(({ peers }) => peers > 0 || console.log('* nobody is here'), complain);
}
await broadcast.publish(Presence, 'left');
await node.close();
