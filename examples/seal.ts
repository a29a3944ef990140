// A secret crosses a node that cannot read it. Run it with: npx tsx examples/seal.ts
import { bytes, configure, createNode, inject, LocalNode, message, on, plugin, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Seal } from 'peerbus/seal';

const Mail = message('mail', bytes(), { gossip: true });
const Secret = message('secret', text());

@plugin()
class Mailbox {
  private readonly node = inject(LocalNode);
  private readonly seal = inject(Seal);

  @on(Mail)
  read(sealed: Uint8Array): void {
    const opened = this.seal.open(Secret, sealed);
    console.log(`${this.node.client}: ${opened ? opened.value : 'not for me'}`);
  }
}

const plugins = [configure(Broadcast, { mode: 'flood' }), Mailbox];
await using middle = await createNode({ client: 'middle', listen: 'tcp://127.0.0.1:0', plugins });
await using alice = await createNode({ client: 'alice', plugins });
await using bob = await createNode({ client: 'bob', plugins });
await Promise.all([alice, bob].map((node) => node.connect(middle.addresses)));

const arrived = new Promise((resolve) => bob.on(Mail, resolve));
await alice.get(Broadcast).publish(Mail, alice.get(Seal).seal(bob.id, Secret, 'meet at noon'));
await arrived;
