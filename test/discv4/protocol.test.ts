import { RLP } from '@ethereumjs/rlp';
import { configure, createNode, Seams } from 'peerbus';
import { Discv4 } from 'peerbus/discv4';
import { parseEnode } from 'peerbus/rlpx';
import { describe, expect, test } from 'vitest';
import { ipToBytes } from '../../plugins/discv4/ip.js';
import { fromHex, toHex } from '../support/vectors.js';
import { add, disc, enodeOf, idOf, inSim, recordOf, scripted, signerOf } from './network.js';

const FIND = { type: 'findNode', target: new Uint8Array(64) } as const;
const HOUR = 3_600_000;

describe('endpoint proofs', () => {
  test('queries are answered only after a pong, and for twelve hours', () =>
    inSim(async (sim) => {
      const [node, asker] = [
        await add(sim, { pingInterval: 100 * HOUR, refreshInterval: 100 * HOUR }),
        await scripted(sim, 1),
      ];
      expect(await asker.provoke(node, FIND)).toEqual([]);
      expect(await asker.provoke(node, { type: 'enrRequest' })).toEqual([]);
      expect(await asker.bond(node)).toEqual(['ping', 'pong']);
      expect(disc(node).nodes).toEqual([asker.enode]);
      expect(await asker.provoke(node, asker.ping)).toEqual(['pong']);
      expect(asker.got[0]).toMatchObject({ to: asker.place, seq: disc(node).record.seq });
      expect(await asker.provoke(node, { type: 'enrRequest' })).toEqual(['enrResponse']);

      asker.reply = ({ type }) => (type === 'findNode' ? { type: 'neighbours', nodes: [] } : undefined);
      await sim.sleep(11 * HOUR);
      expect(await asker.provoke(node, FIND)).toContain('neighbours');
      await sim.sleep(HOUR);
      expect(await asker.provoke(node, FIND)).not.toContain('neighbours');
    }));

  test('a pong proves nothing with another hash, by another key, or from another IP address', () =>
    inSim(async (sim) => {
      const [node, asker, twin] = [await add(sim), await scripted(sim, 1), await scripted(sim, 1)];
      asker.reply = ({ type, hash }) => {
        if (type !== 'ping') return undefined;
        asker.send(node, asker.packet(asker.pong(hash), signerOf(2)));
        twin.send(node, asker.pong(hash));
        return asker.pong(new Uint8Array(32));
      };
      expect(await asker.provoke(node, asker.ping)).toEqual(['ping', 'pong']);
      await sim.sleep(1000);
      expect([await asker.provoke(node, FIND), await twin.provoke(node, FIND), disc(node).nodes]).toEqual([[], [], []]);

      await asker.bond(node);
      expect(await twin.provoke(node, FIND)).toEqual([]);
    }));

  test('a query that overtakes its pong is answered', () =>
    inSim(async (sim) => {
      const [node, asker] = [await add(sim), await scripted(sim, 1)];
      await asker.provoke(node, asker.ping);
      const ping = asker.got.find(({ type }) => type === 'ping');
      asker.send(node, FIND);
      await sim.sleep(100);
      expect(await asker.provoke(node, asker.pong(ping?.hash as Uint8Array))).toContain('neighbours');
    }));

  test('a node that has restarted, and so lost its proofs, is given a new one', () =>
    inSim(async (sim) => {
      const [a, b] = [await add(sim), await add(sim)];
      const before = await disc(a).requestRecord(enodeOf(b));
      await sim.crash(b);
      const again = await sim.restart(b, { skew: -5000 });
      expect((await disc(a).requestRecord(enodeOf(again))).seq).toBeGreaterThan(before.seq);
    }));
});

describe('what others send', () => {
  test('an expired packet is dropped', () =>
    inSim(async (sim) => {
      const [node, late] = [await add(sim), await scripted(sim, 1, { skew: -25_000 })];
      expect(await late.bond(node)).toEqual([]);
    }));

  test("a record that is not the sender's own is no answer", () =>
    inSim(async (sim) => {
      const [node, other] = [await add(sim), await scripted(sim, 1)];
      let key = 2;
      other.reply = ({ type, hash }) =>
        type === 'ping' ? other.pong(hash) : { type: 'enrResponse', answers: hash, record: recordOf(key).bytes };
      await expect(disc(node).requestRecord(other.enode)).rejects.toMatchObject({ code: 'TIMEOUT' });
      key = 1;
      expect((await disc(node).requestRecord(other.enode)).id).toBe(other.id);
    }));

  test('neighbours count only when asked for, once they answer, and never at a private address or a low port', () =>
    inSim(async (sim) => {
      const [node, guide, honest, silent] = [
        await add(sim),
        await scripted(sim, 1),
        await add(sim),
        await scripted(sim, 3),
      ];
      const [inside, low] = [
        await scripted(sim, 2, { ip: '10.0.0.2' }),
        await add(sim, {}, { listen: 'enode://0.0.0.0:53' }),
      ];
      const nodes = [inside.enode, silent.enode, enodeOf(honest), enodeOf(low)]
        .map(parseEnode)
        .map(({ id, host, udpPort }) => ({ ip: ipToBytes(host), udp: udpPort, tcp: 9, key: fromHex(id) }));
      await guide.bond(node);
      await guide.provoke(node, { type: 'neighbours', nodes });
      expect([silent.got, disc(node).nodes]).toEqual([[], [guide.enode]]);

      guide.reply = ({ type, hash }) => (type === 'ping' ? guide.pong(hash) : { type: 'neighbours', nodes });
      const expected = [guide.enode, enodeOf(honest)].sort();
      expect((await disc(node).lookup()).sort()).toEqual(expected);
      expect(disc(node).nodes.sort()).toEqual(expected);
      expect([inside.got.length, silent.got.length]).toEqual([0, 1]);
    }));

  test('a node on a private network is named only to those on one', () =>
    inSim(async (sim) => {
      const node = await add(sim);
      const [first, second, outsider] = [
        await scripted(sim, 1, { ip: '10.0.0.1' }),
        await scripted(sim, 2, { ip: '10.0.0.2' }),
        await scripted(sim, 3),
      ];
      for (const each of [first, second, outsider]) await each.bond(node);
      const namedTo = async (asker: typeof first) => {
        await asker.provoke(node, FIND);
        return asker.got
          .flatMap((packet) => (packet.type === 'neighbours' ? packet.nodes.map(({ key }) => toHex(key)) : []))
          .sort();
      };
      expect(await namedTo(first)).toEqual([second.id, outsider.id].sort());
      expect(await namedTo(outsider)).toEqual([]);
    }));

  test("strangers' pings are bounded for each and for all, and leave proven hosts their share", () =>
    inSim(async (sim) => {
      const node = await add(sim, { requestRate: 60 });
      const [friend, ...strangers] = [await scripted(sim, 1), await scripted(sim, 2), await scripted(sim, 3)];
      await friend.bond(node);
      await sim.sleep(2000);
      for (const stranger of strangers) {
        const ping = stranger.packet(stranger.ping);
        for (let count = 0; count < 70; count++) stranger.send(node, ping);
        await sim.sleep(150);
      }
      expect(strangers.map(({ got }) => got.filter(({ type }) => type === 'pong').length)).toEqual([50, 10]);
      expect(strangers.map(({ got }) => got.filter(({ type }) => type === 'ping').length)).toEqual([1, 1]);
      expect(await friend.provoke(node, friend.ping)).toEqual(['pong']);
    }));

  test('acceptNode keeps a node from being answered or asked', () =>
    inSim(async (sim) => {
      const [refused, other] = [await scripted(sim, 1), await scripted(sim, 2)];
      const node = await add(sim, { acceptNode: ({ id }) => id !== refused.id });
      expect([await refused.bond(node), await other.bond(node)]).toEqual([[], ['ping', 'pong']]);
      await expect(disc(node).ping(refused.enode)).rejects.toMatchObject({ code: 'REFUSED' });
    }));
});

describe("the node's record", () => {
  test('carries the entries of plugins, and changes its number only with them', () =>
    inSim(async (sim) => {
      const [a, b] = [await add(sim), await add(sim)];
      const eth = RLP.encode([[fromHex('fc64ec04'), 1150000]]);
      const before = disc(a).record.seq;
      disc(a).setEntry('eth', eth);
      const record = await disc(b).requestRecord(String(disc(a).record));
      expect([record.get('eth'), record.keys]).toEqual([eth, ['eth', 'id', 'ip', 'secp256k1', 'tcp', 'udp']]);
      expect(record.seq).toBeGreaterThan(before);
      disc(a).setEntry('eth', eth.slice());
      expect(disc(a).record.seq).toBe(record.seq);

      expect(() => disc(a).setEntry('ip', eth)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
      expect(() => disc(a).setEntry('raw', fromHex('ff01'))).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
      expect(() => disc(a).setEntry('big', RLP.encode(new Uint8Array(100)))).toThrow(
        expect.objectContaining({ code: 'RECORD_TOO_LARGE' }),
      );
      disc(a).setEntry('eth', undefined);
      expect(disc(a).record.keys).toEqual(['id', 'ip', 'secp256k1', 'tcp', 'udp']);
    }));

  test('follows what the node advertises, and has room for both IP versions beside the largest entries', () =>
    inSim(async (sim) => {
      const node = await add(sim, {}, { advertise: 'enode://203.0.113.9:40404' });
      expect(enodeOf(node)).toBe(`enode://${idOf(node)}@203.0.113.9:40404`);
      const moved = [
        `enode://${idOf(node)}@203.0.113.7:1000?discport=2000`,
        `enode://${idOf(node)}@[2001:db8::1]:3000`,
      ];
      node.get(Seams).advertise(moved);
      disc(node).setEntry('x', RLP.encode(new Uint8Array(109)));
      expect([enodeOf(node), disc(node).record.keys]).toEqual([moved[0], expect.arrayContaining(['ip6', 'tcp6', 'x'])]);
    }));

  test('takes the outside address that five subnets agree on', () =>
    inSim(async (sim) => {
      const node = await add(sim, {}, { ip: '192.168.1.2' });
      const hosts = [];
      for (let key = 1; key <= 5; key++) {
        const witness = await scripted(sim, key);
        witness.reply = ({ hash }) => ({
          ...witness.pong(hash),
          to: { ...witness.place, ip: ipToBytes('203.0.113.5') },
        });
        for (let count = 0; count < 2; count++) await disc(node).ping(witness.enode);
        hosts.push(parseEnode(enodeOf(node)).host);
      }
      expect(hosts).toEqual([...Array(4).fill('192.168.1.2'), '203.0.113.5']);
    }));
});

test('closing settles every call that waits', () =>
  inSim(async (sim) => {
    const [node, silent] = [await add(sim), await scripted(sim, 1)];
    await silent.bond(node);
    silent.reply = () => undefined;
    const discv4 = disc(node);
    const lookups = Array.from({ length: 6 }, () => discv4.lookup());
    const calls = Promise.allSettled([
      discv4.ping(silent.enode),
      discv4.requestRecord(silent.enode),
      discv4.refresh(),
      ...lookups,
    ]);
    await sim.sleep(10);
    await node.close();
    expect((await calls).map((call) => call.status === 'rejected' && call.reason.code)).toEqual(
      Array(9).fill('NODE_CLOSED'),
    );
  }));

test.each([
  [{ bootnodes: 'tcp://127.0.0.1:1' }, 'BAD_ADDRESS'],
  [{ bootnodes: `enode://${signerOf(1).id}@127.0.0.1:1?discport=0` }, 'BAD_ADDRESS'],
  [{ bootnodes: String(recordOf(1)) }, 'BAD_ADDRESS'],
  [{ bootnodes: 'enr:AAAA' }, 'BAD_RECORD'],
  [{ lists: 'enrtree://AAAA@nodes.test' }, 'BAD_ADDRESS'],
  [{ listen: ['127.0.0.1:0', '127.0.0.2:0'] }, 'BAD_OPTION'],
  [{ listen: 'localhost:0' }, 'BAD_OPTION'],
  [{ bootnode: [] }, 'BAD_OPTION'],
])('bad options %# fail the start', async (options, code) => {
  await expect(createNode({ plugins: [configure(Discv4, options)] })).rejects.toMatchObject({ code });
});
