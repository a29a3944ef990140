import { LinkKeeper } from 'peerbus/keeper';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';

test('one link is held until its last user lets go, however the id is written', () =>
  simulate({ seed: 1 }, async (sim) => {
    const [node, other] = [await sim.add({ plugins: [LinkKeeper] }), await sim.add()];
    const keeper = node.get(LinkKeeper);
    const releases = [keeper.keep(other.id), keeper.keep(other.id.toUpperCase(), other.addresses)];
    const peer = await sim.until(() => node.peers.get(other.id));
    for (const [index, release] of releases.entries()) {
      release();
      await sim.sleep(60_000);
      expect(peer.connected).toBe(index === 0);
    }
  }));

test("what is no other node's id is refused", () =>
  simulate({ seed: 1 }, async (sim) => {
    const [node, other] = [await sim.add({ plugins: [LinkKeeper] }), await sim.add()];
    for (const id of [other.addresses[0], node.id, undefined]) {
      expect(() => node.get(LinkKeeper).keep(id)).toThrow(expect.objectContaining({ code: 'BAD_ADDRESS' }));
    }
  }));
