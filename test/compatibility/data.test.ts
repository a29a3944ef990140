import { chmodSync, cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { configure, parseAddress, readKeyFile, systemServices } from 'peerbus';
import { Admin, connectAdmin } from 'peerbus/admin';
import { Blobs } from 'peerbus/blobs';
import { Discovery } from 'peerbus/discovery';
import { Discv4 } from 'peerbus/discv4';
import { Downloader } from 'peerbus/downloader';
import { Eth, GetBlockHeaders } from 'peerbus/eth';
import { EthIdentity } from 'peerbus/eth-identity';
import { Kademlia } from 'peerbus/kademlia';
import { Reliable } from 'peerbus/reliable';
import { Snap } from 'peerbus/snap';
import { Trust } from 'peerbus/trust';
import { Validation } from 'peerbus/validation';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { folder } from '../support/folder.js';
import { latch, recordingLogger } from '../support/world.js';
import * as cast from './data/node.js';
import { fieldsOf } from './fields.js';
import { announcing, play } from './plugins/mimic.js';
import { HOME, readRecording, SETS, toHex, utf8 } from './sets.js';
import { BOB, CAROL, testKey } from './test-keys.js';

describe.each(SETS)('the stored data of %s', (set) => {
  const { time, ids, offers, seqs, discv4, blob } = readRecording(set, 'data.json');
  // Nothing has expired by this clock, and a sequence number can pass the recorded one only by way of the store.
  const { start, allowed } = cast.worldAt(time - 60_000);

  function copyOf(name: string): string {
    const copy = join(folder(), name);
    cpSync(join(HOME, set, name), copy, { recursive: true });
    return copy;
  }

  /** The recorded node again. Its UDP goes nowhere, since the saved port is no longer ours. */
  async function reopen(...more) {
    const sentTo = latch();
    const socket = { local: { host: '127.0.0.1', port: 30_303 }, send: (_, to) => sentTo.open(to), async close() {} };
    const bind = vi.spyOn(systemServices().datagrams, 'bind').mockResolvedValue(socket);
    const dataDir = copyOf('data');
    chmodSync(join(dataDir, 'key'), 0o600);
    const wallet = { address: ids.ethereum, sign: () => Promise.reject(new Error('The stored proof should do.')) };
    const { logger, matching } = recordingLogger();
    const plugins = [...cast.storingPlugins(wallet), ...more];
    const listen = ['memory://alice', 'enode://127.0.0.1:0'];
    const alice = await start({ dataDir, listen, plugins, logger }).finally(() => bind.mockRestore());
    onTestFinished(() => alice.close());
    expect(matching(/^(warn|error)/)).toEqual([]);
    return { alice, sentTo: sentTo.opened };
  }

  test('the node has its key, records, lists, chain and state', async () => {
    const trusting = configure(Trust, { peers: ['11'.repeat(32)] });
    const { alice, sentTo } = await reopen(trusting, configure(Admin, { listen: '127.0.0.1:0' }));
    expect([alice.id, parseAddress(alice.addresses[1]).id]).toEqual([ids.alice, discv4.id]);
    expect(await alice.get(cast.Notes).store.get('café/1')).toEqual(Uint8Array.of(0, 255));

    const addresses = [`memory://${ids.carol}@elsewhere`];
    expect(alice.get(Trust).list()).toEqual([{ id: ids.carol, name: 'carol', addresses }]);
    const bans = alice.get(Validation).bans();
    expect(bans.sort((a, b) => a.until - b.until)).toMatchObject([
      { kind: 'ip', target: '192.0.2.7', reason: 'for an hour', until: expect.closeTo(time + 3_600_000, -5) },
      { kind: 'id', target: '22'.repeat(32), reason: 'for good', until: Number.POSITIVE_INFINITY },
    ]);

    const kademlia = alice.get(Kademlia);
    expect(kademlia.record.seq).toBeGreaterThan(seqs.kademlia);
    expect(await kademlia.get('motto', { author: ids.bob })).toEqual(utf8('keep it'));
    expect(await kademlia.providers('films')).toMatchObject([{ id: ids.bob }]);
    expect(Number(alice.get(Discv4).record.seq)).toBeGreaterThan(seqs.discv4);
    expect(await sentTo).toMatchObject({ host: '127.0.0.1', port: discv4.savedPort });

    const { head, chain } = alice.get(Eth);
    const [, second, third] = cast.makeBlocks();
    expect([head, await chain.header(second.header.hash)]).toEqual([third.header, second.header]);
    expect([await chain.body(head.hash), await chain.receipts(head.hash)]).toEqual([third.body, third.receipts]);
    const snap = alice.get(Snap);
    const account = await snap.account(head.stateRoot, cast.ACCOUNT.address);
    expect([account.balance, await snap.slot(account, 0n), await snap.code(account)]).toEqual([
      5n,
      42n,
      cast.ACCOUNT.code,
    ]);

    await using admin = await connectAdmin({ url: alice.get(Admin).endpoints.url, secret: testKey(0xad) });
    expect(await admin.call('node.info')).toMatchObject({ id: ids.alice });
  });

  test('it rejoins with no seed, proves its address, and resumes a download and a sync', async () => {
    const asked = [];
    class Onlooker {
      receive(ctx) {
        if (ctx.is(GetBlockHeaders)) asked.push(ctx.read(GetBlockHeaders));
      }
    }
    const plugins = [Discovery, EthIdentity, cast.eth, Onlooker];
    await using bob = await start({ key: BOB.key, listen: ['memory://bob', 'enode://127.0.0.1:0'], plugins });
    const met = new Promise((resolve) => bob.events.on('peerConnect', resolve));
    const { alice } = await reopen();
    expect(bob.get(EthIdentity).addressOf(await met)).toBe(ids.ethereum);
    expect(await cast.downloadNumbers(alice.get(Downloader), 8)).toEqual([5, 6, 7]);

    const blocks = cast.makeBlocks();
    await bob.get(Eth).append(blocks);
    allowed.add(parseAddress(bob.addresses[1]).port);
    await alice.connect(bob.addresses[1]);
    expect(await alice.get(Eth).sync({ head: blocks[7].header.hash }).done).toEqual(blocks[7].header);
    // Only the target was asked for: the headers below it had been staged.
    expect(new Set(asked.map(({ start, limit }) => `${toHex(start)} ${limit}`))).toEqual(
      new Set([`${toHex(blocks[7].header.hash)} 1`]),
    );
  });

  test('it delivers its outbox, and knows what it has handled', async () => {
    await using carol = await start({ key: CAROL.key, listen: 'memory://carol', plugins: [Reliable] });
    const [orders, epochs, both] = [[], new Set(), latch()];
    const epochIn = (offer) => toHex(fieldsOf(Buffer.from(offer))[1]);
    carol.events.on(
      'message',
      ({ name, kind, bytes }) => name === 'reliable/offer' && kind === 'request' && epochs.add(epochIn(bytes)),
    );
    carol.on(cast.Order, (order) => orders.push(order) === 2 && both.open());
    const { alice } = await reopen();
    await both.opened;
    expect([orders, [...epochs]]).toEqual([['a teapot', 'two cups'], [epochIn(Buffer.from(offers.out, 'hex'))]]);

    const handler = vi.fn();
    alice.on(cast.Order, handler);
    await using bob = await start({ key: BOB.key, plugins: [announcing('reliable')] });
    const offer = { name: 'reliable/offer', kind: 'request', hex: offers.in };
    const HANDLED = 1;
    expect(fieldsOf(Buffer.from(await play(await bob.connect(alice.addresses[0]), offer)))[1]).toBe(HANDLED);
    expect(handler).not.toHaveBeenCalled();
  });

  test('a key file opens with its passphrase', async () => {
    const opened = await readKeyFile(join(HOME, set, 'files/encrypted-key'), { passphrase: cast.PASSPHRASE });
    expect(opened).toEqual({ id: ids.bob, key: BOB.key });
  });

  test('an unfinished fetch goes on', async () => {
    const files = copyOf('files');
    writeFileSync(join(files, 'original'), cast.BLOB);
    await using holder = await start({ listen: 'memory://holder', plugins: [Blobs] });
    expect(await holder.get(Blobs).share(join(files, 'original'))).toBe(blob);
    await using node = await start({ plugins: [Blobs] });
    const { fetched } = await node.get(Blobs).fetch(blob, join(files, 'blob'), { from: holder.addresses });
    expect([fetched, readFileSync(join(files, 'blob')).equals(cast.BLOB)]).toEqual([2 * 65_536, true]);
  });
});
