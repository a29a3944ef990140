// The plugins that speak only between two peers, or within a group.
import { configure, message, request, text } from 'peerbus';
import { Blobs } from 'peerbus/blobs';
import { Dialogues, dialogue } from 'peerbus/dialogue';
import { EthIdentity } from 'peerbus/eth-identity';
import { Groups } from 'peerbus/groups';
import { Nat } from 'peerbus/nat';
import { price, Quota } from 'peerbus/quota';
import { CHUNK, Folder, noise } from '../blobs/files.js';
import { STREAM, VALUES } from './layers.js';
import { type Scene, survives } from './tampering.js';

const Ask = request('ask', text(), text());
const Tell = message('tell', text());
const Deposit = dialogue('deposit', {
  roles: ['owner', 'keeper'],
  start: 'open',
  states: { open: { timeout: 5000 }, stored: { timeout: 5000 }, done: {} },
  steps: {
    file: { by: 'owner', from: 'open', to: 'stored', type: Tell, body: true },
    receipt: { by: 'keeper', from: 'stored', to: 'done', receipt: true },
  },
});

survives('the messages of Groups', { layer: VALUES, usual: 4 }, async ({ sim, add, attempt }) => {
  const nodes = [await add({ plugins: [Groups] }), await add({ plugins: [Groups] })];
  const members = nodes.flatMap(({ addresses }) => addresses);
  const groups = nodes.map((node) => node.get(Groups).join('council', members));
  for (const group of groups) {
    group.on(Ask, (motion) => motion);
    group.on(Tell, () => {});
  }
  await attempt(groups[0].round(Ask, 'lunch', { timeout: 5000 }));
  await attempt(groups[1].broadcast(Tell, 'noon'));
  await sim.sleep(100);
});

survives('the messages of Quota and EthIdentity', { layer: VALUES, usual: 4 }, async ({ add, attempt }) => {
  const terms = configure(Quota, { buffer: 20, recharge: 100, prices: [price(Ask, { base: 10 })] });
  const server = await add({ plugins: [terms, configure(EthIdentity, { key: new Uint8Array(32).fill(1) })] });
  const client = await add({ plugins: [Quota, EthIdentity] });
  server.on(Ask, (line) => line);
  const peer = await attempt(client.connect(server.addresses));
  for (const line of peer ? 'abcd' : '') await attempt(client.get(Quota).request(peer, Ask, line, { timeout: 5000 }));
});

survives('the messages of Nat', { layer: VALUES, usual: 3 }, async ({ sim, add, attempt }) => {
  const plugins = [configure(Nat, { mapping: false })];
  const [a, b] = [await add({ plugins }), await add({ plugins })];
  await attempt(a.connect(b.addresses[0]));
  await sim.sleep(5000);
});

async function deposit({ add, attempt }: Scene) {
  const [owner, keeper] = [await add({ plugins: [Dialogues] }), await add({ plugins: [Dialogues] })];
  const keep = async (talk) => {
    for await (const _ of (await talk.receive('file')).body);
    await talk.sign('receipt');
  };
  keeper.get(Dialogues).on(Deposit, (talk) => attempt(keep(talk)));
  const peer = await attempt(owner.connect(keeper.addresses));
  const talk = peer && (await attempt(owner.get(Dialogues).open(peer, Deposit)));
  await attempt(talk?.send('file', 'notes', noise(40)).then(() => talk.sign('receipt')));
}

survives("a dialogue's opening", { layer: VALUES, usual: 3 }, deposit);
survives("a dialogue's steps, body and receipt", { layer: STREAM, usual: 6 }, deposit);

survives('the messages of Blobs', { layer: VALUES, usual: 3 }, async ({ add, attempt }) => {
  const [holder, fetcher] = [await add({ plugins: [Blobs] }), await add({ plugins: [Blobs] })];
  const [folder, content] = [new Folder(), noise(CHUNK + 5)];
  const hash = await holder.get(Blobs).share(folder.write('source', content));
  await attempt(fetcher.connect(holder.addresses));
  const fetching = fetcher.get(Blobs).fetch(hash, folder.path('copy'), { stallTimeout: 5000 });
  if (await attempt(fetching.then(() => true))) folder.expectFile('copy', content);
});
