// A chat between terminals. Run `npx tsx examples/chat.ts` in one, and what it prints in another.
import { createInterface } from 'node:readline';
import { type Context, createNode, message, on, type Peer, plugin, printable, text } from 'peerbus';

const Line = message('chat/line', text(), { maxSize: 4096 });

@plugin({ name: 'chat' })
class Chat {
  peerConnect({ id }: Peer): void {
    console.log(`* ${id.slice(0, 8)} joined`);
  }

  peerDisconnect({ id }: Peer): void {
    console.log(`* ${id.slice(0, 8)} left`);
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

const node = await createNode({ listen: process.env.LISTEN ?? 'tcp://127.0.0.1:0', plugins: [Chat] });
console.log(`* Others join with: npx tsx examples/chat.ts ${node.addresses[0]}`);
for (const address of process.argv.slice(2)) await node.connect(address).catch(complain);

for await (const line of createInterface({ input: process.stdin })) {
  await node.broadcast(Line, line).then(({ sent }) => sent.length > 0 || console.log('* nobody is here'), complain);
}
await node.close();
