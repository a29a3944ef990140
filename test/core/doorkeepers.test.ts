import { type Doorkeeper, inject, type Peer, Seams } from 'peerbus';
import { expect } from 'vitest';
import { behaviour, errorsOf } from '../support/world.js';

const keeping = (doorkeeper: Doorkeeper) =>
  class {
    constructor() {
      inject(Seams).addDoorkeeper(doorkeeper);
    }
  };

behaviour('a doorkeeper forbids an address before it is dialed', async (world) => {
  const [open, shut] = [await world.add(), await world.add()];
  const node = await world.add({ plugins: [keeping({ mayDial: ({ id }) => id !== shut.id })] });
  await node.connect(open.addresses);
  await expect(node.connect(shut.addresses)).rejects.toMatchObject({
    code: 'REFUSED',
    message: expect.stringMatching(/forbidden/),
  });
  expect([...node.peers.keys()]).toEqual([open.id]);
});

behaviour('a doorkeeper makes room only for a peer that every admit hook has agreed to', async (world) => {
  const [first, banned, second] = [await world.add(), await world.add(), await world.add()];
  const evicting = keeping({
    maySeat(_, seated) {
      for (const peer of seated) peer.disconnect('Make room');
      return true;
    },
  });
  class Bans {
    admit = (peer: Peer) => peer.id !== banned.id;
  }
  const hub = await world.add({ limits: { maxPeers: 1 }, plugins: [evicting, Bans] });
  const link = await first.connect(hub.addresses);
  await expect(banned.connect(hub.addresses)).rejects.toMatchObject({ cause: { code: 'REFUSED' } });
  expect(hub.peers.get(first.id)?.connected).toBe(true);
  await second.connect(hub.addresses);
  expect(await link.closed).toMatchObject({ message: 'Make room' });
});

behaviour('a doorkeeper that throws has refused, and is reported', async (world) => {
  const broken = keeping({
    maySeat() {
      throw new Error('broken');
    },
  });
  const hub = await world.add({ plugins: [broken] });
  const errors = errorsOf(hub);
  await expect((await world.add()).connect(hub.addresses)).rejects.toMatchObject({ cause: { code: 'TOO_MANY_PEERS' } });
  expect(errors).toMatchObject([{ code: 'PLUGIN_FAILED' }]);
});

behaviour("a dial that reaches the node itself names the node's own id", async (world) => {
  const node = await world.add();
  const anonymous = node.addresses[0].replace(`${node.id}@`, '');
  await expect(node.connect(anonymous)).rejects.toMatchObject({ code: 'WRONG_PEER', peer: node.id });
});
