// A committee of seven signs a text with two members down. Run it with: npx tsx examples/groups.ts
import { bytes, createNode, Identity, inject, plugin, request, text } from 'peerbus';
import { Groups, onGroup } from 'peerbus/groups';

const Sign = request('sign', text(), bytes());
const DOMAIN = 'example/decree/1';

@plugin()
class Signer {
  private readonly identity = inject(Identity);

  @onGroup(Sign)
  sign(decree: string): Uint8Array {
    return this.identity.sign(DOMAIN, text().encode(decree));
  }
}

const start = () => createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Signer] });
const chair = await start();
const others = await Promise.all(Array.from({ length: 6 }, start));
const members = [chair, ...others].flatMap((node) => node.addresses);
for (const node of others) node.get(Groups).join('council', members);
const council = chair.get(Groups).join('council', members);
await council.waitFor();

await Promise.all(others.slice(0, 2).map((node) => node.close()));
const decree = 'Lunch is at noon.';
const signatures = await council.round(Sign, decree, { quorum: 5 });
const valid = [...signatures].filter(([index, signature]) =>
  chair.get(Identity).verify(council.members[index] ?? '', DOMAIN, text().encode(decree), signature),
);
console.log(`${valid.length} of ${council.members.length} members have signed.`);

await Promise.all([chair, ...others].map((node) => node.close()));
