import { join } from 'node:path';
import { configure } from 'peerbus';
import { Eth } from 'peerbus/eth';
import { Snap } from 'peerbus/snap';
import { expect, test } from 'vitest';
import { NETWORK } from '../eth/chains.js';
import { LIES, tamper } from '../eth/lies.js';
import { enodeOf } from '../eth/network.js';
import { MapState, missing, twoStates } from '../snap/states.js';
import { project } from '../support/programs.js';
import { toHex } from '../support/vectors.js';
import { onTcp } from '../support/world.js';

test('a state of 100,000 accounts syncs to disk from three nodes, of which one lies, with the root moving once', () =>
  onTcp(async (world) => {
    const { first, second } = twoStates(100_000);
    const state = new MapState(first, second);
    const eth = configure(Eth, { network: NETWORK });
    const node = await world.add({ dataDir: join(project({}), 'data'), plugins: [eth, Snap] });
    const peers = [];
    for (const lies of [[tamper(LIES)], [], []]) {
      const plugins = [eth, configure(Snap, { state }), ...lies];
      peers.push(await node.connect(enodeOf(await world.add({ listen: 'enode://127.0.0.1:0', plugins }))));
    }

    const snap = node.get(Snap);
    const sync = snap.sync({
      root: first.root,
      onProgress({ covered }) {
        if (covered < 0.5) return;
        state.nodes.delete(toHex(first.root));
        sync.moveTo(second.root);
      },
    });
    const done = await sync.done;
    expect(done.root).toEqual(second.root);
    expect(done.accounts).toBeLessThan(120_000);
    expect(done.healed).toBeLessThan(second.nodes.length / 10);
    expect(await missing(snap.state, second)).toBe(0);
    expect(peers.map(({ connected }) => connected)).toEqual([false, true, true]);
  }));
