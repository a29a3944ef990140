// One node greets another. Run: npx tsx examples/hello.ts
import { type Context, createNode, message, on, plugin, text } from 'peerbus';

const Chat = message('chat', text());

@plugin()
class Printer {
  @on(Chat)
  print(line: string, { origin }: Context): void {
    console.log(`${origin.slice(0, 8)}: ${line}`);
  }
}

const alice = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Printer] });
const bob = await createNode();
await bob.connect(alice.addresses);
await bob.broadcast(Chat, 'hello');
await bob.close();
await alice.close();
