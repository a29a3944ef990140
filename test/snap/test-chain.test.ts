// geth's test chain and its head state, over loopback. The program that is killed runs the built package.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { configure, type PluginEntry } from 'peerbus';
import { Eth } from 'peerbus/eth';
import { Rlpx } from 'peerbus/rlpx';
import { Snap } from 'peerbus/snap';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { flawOf } from '../../plugins/eth/block.js';
import { buildState } from '../../plugins/snap/import.js';
import { chainOf, HEAD_HASH, HEAD_ROOT, testChain } from '../eth/chains.js';
import { LIES, tamper } from '../eth/lies.js';
import { enodeOf } from '../eth/network.js';
import { project, ROOT } from '../support/programs.js';
import { toHex } from '../support/vectors.js';
import { onTcp, type World } from '../support/world.js';
import { MapState, missing } from './states.js';

/** Three nodes that serve the chain and the state. The first corrupts every kind of reply. */
async function serve(world: World, context: TestContext, ...more: PluginEntry[]) {
  const { network, blocks, accounts } = testChain(context);
  const contents = buildState(accounts);
  const plugins = [
    configure(Eth, { network, chain: chainOf(network.genesis, blocks) }),
    configure(Snap, { state: new MapState(contents), maxReplySize: 8192 }),
    ...more,
  ];
  const servers = [];
  for (const lies of [[tamper(LIES)], [], []]) {
    servers.push(await world.add({ listen: 'enode://127.0.0.1:0', plugins: [...plugins, ...lies] }));
  }
  const fresh = (dataDir?: string) => world.add({ dataDir, plugins: [configure(Eth, { network }), Snap] });

  async function expectAll(node) {
    const { head, chain } = node.get(Eth);
    expect([toHex(head.hash), toHex(head.stateRoot)]).toEqual([HEAD_HASH, HEAD_ROOT]);
    for (const { header } of blocks) {
      const body = await chain.body(header.hash);
      expect(body && (flawOf({ header, body }, await chain.header(header.number - 1)) ?? 'sound')).toBe('sound');
    }
    expect(await missing(node.get(Snap).state, contents)).toBe(0);
  }
  const idle = () => world.until(() => servers.every(({ peers }) => peers.size === 0));
  return { network, blocks, idle, enodes: servers.map(enodeOf), liar: servers[0].get(Rlpx).id, fresh, expectAll };
}

test('a fresh node syncs the chain and the state from three, of which one corrupts its replies', (context) =>
  onTcp(async (world) => {
    const { enodes, fresh, expectAll } = await serve(world, context);
    const node = await fresh();
    for (const sync of [() => node.get(Eth).sync({ quorum: 2 }), () => node.get(Snap).sync()]) {
      const [liar, ...honest] = await Promise.all(enodes.map((enode) => node.connect(enode)));
      await sync().done;
      expect(await liar.closed).toMatchObject({ code: 'BAD_DATA' });
      expect(honest.map(({ connected }) => connected)).toEqual([true, true]);
    }
    await expectAll(node);
  }));

test('and goes on where it was after SIGKILL, half-way through the chain and again through the state', (context) =>
  onTcp(async (world) => {
    // The servers hold back each second half, so that the process is half-way however late the signal comes.
    let run = 0;
    let firstHalf = new Set<string>();
    const askedAgain: string[] = [];
    const gate = tamper({
      'get-block-headers': (headers, { reverse }) => {
        if (run > 1 && reverse) askedAgain.push('headers');
        return headers;
      },
      'get-block-bodies': (bodies, hashes) => {
        const early = hashes.filter((hash) => firstHalf.has(toHex(hash))).length;
        if (run > 1 && early > 0) askedAgain.push('bodies');
        return run === 1 ? bodies.slice(0, early) : bodies;
      },
      'get-account-range': (range, { origin }) => {
        if (run > 2 && origin[0] < 0x80) askedAgain.push('accounts');
        return run === 2 && origin[0] >= 0x80 ? { accounts: [], proof: [] } : range;
      },
    });
    const { network, blocks, idle, enodes, liar, fresh, expectAll } = await serve(world, context, gate);
    firstHalf = new Set(blocks.slice(0, 300).map(({ header }) => toHex(header.hash)));
    const dataDir = join(project({}), 'data');
    const dropped = new Set<string>();

    async function runUntil(isHalfWay: (line) => boolean) {
      run++;
      const setup = { dataDir, enodes, network: { ...network, genesis: toHex(network.genesis.encoded) } };
      const program = join(ROOT, 'test/snap/programs/fresh-node.mjs');
      const child = spawn(process.execPath, [program, JSON.stringify(setup)], { stdio: ['ignore', 'pipe', 'inherit'] });
      onTestFinished(() => void child.kill('SIGKILL'));
      let last: unknown;
      createInterface(child.stdout).on('line', (text) => {
        const line = JSON.parse(text);
        if (line.dropped) dropped.add(line.dropped);
        else last = line;
        if (isHalfWay(line)) child.kill('SIGKILL');
      });
      const [code, signal] = await once(child, 'close');
      await idle();
      return [signal ?? code, last];
    }

    expect(await runUntil(({ head }) => head >= 300)).toEqual(['SIGKILL', { head: expect.closeTo(300, -1) }]);
    expect(await runUntil(({ covered }) => covered >= 0.5)).toEqual(['SIGKILL', { covered: 0.5 }]);
    expect(await runUntil(() => false)).toEqual([0, { hash: HEAD_HASH, root: HEAD_ROOT }]);
    expect([askedAgain, [...dropped]]).toEqual([[], [liar]]);
    await expectAll(await fresh(dataDir));
  }));
