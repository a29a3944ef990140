import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createKeyFile, parseAddress, Seams } from 'peerbus';
import { Blobs } from 'peerbus/blobs';
import { Discovery } from 'peerbus/discovery';
import { Discv4 } from 'peerbus/discv4';
import { Downloader } from 'peerbus/downloader';
import { Eth, GetBlockBodies } from 'peerbus/eth';
import { EthIdentity } from 'peerbus/eth-identity';
import { Kademlia } from 'peerbus/kademlia';
import { Reliable } from 'peerbus/reliable';
import { Snap } from 'peerbus/snap';
import { Trust } from 'peerbus/trust';
import { Validation } from 'peerbus/validation';
import { toHex, utf8 } from '../sets.js';
import { ALICE, BOB, CAROL, testKey } from '../test-keys.js';
import {
  ACCOUNT,
  BLOB,
  downloadNumbers,
  makeBlocks,
  Notes,
  Order,
  PASSPHRASE,
  storingPlugins,
  worldAt,
} from './node.js';

const HOUR = 3_600_000;

/** Has real nodes write `data/` and `files/` in `folder`, and resolves to what a test must know of them. */
export async function recordData(folder: string) {
  const time = Date.UTC(2030, 0, 1);
  const world = worldAt(time);
  const [dataDir, files] = [join(folder, 'data'), join(folder, 'files')];
  await createKeyFile(join(dataDir, 'key'), { key: ALICE.key });
  await createKeyFile(join(files, 'encrypted-key'), { key: BOB.key, passphrase: PASSPHRASE });
  mkdirSync(join(dataDir, 'admin'));
  writeFileSync(join(dataDir, 'admin/secret'), `${toHex(testKey(0xad))}\n`);

  const facts = { time, ...(await fillDirectory(world, dataDir)), blob: await leaveFetchUnfinished(world, files) };
  // LevelDB's own diary is no data.
  for (const database of ['store', 'lock']) rmSync(join(dataDir, database, 'LOG'));
  return facts;
}

/** Keeps a sync from getting past its headers. */
class NoBodies {
  validate(ctx) {
    return !ctx.is(GetBlockBodies);
  }
}

async function fillDirectory({ start, allowed }, dataDir: string) {
  const listen = (name) => [`memory://${name}`, 'enode://127.0.0.1:0'];
  const bobs = [...storingPlugins({}), NoBodies];
  await using bob = await start({ key: BOB.key, listen: listen('bob'), plugins: bobs });
  const plugins = storingPlugins({ key: ALICE.eth }, [bob.addresses[0]]);
  await using alice = await start({ dataDir, listen: listen('alice'), plugins });
  const carol = await start({ key: CAROL.key, listen: 'memory://carol' });
  const ids = { alice: alice.id, bob: bob.id, carol: carol.id, ethereum: alice.get(EthIdentity).address };
  const carolsAddresses = carol.addresses;
  await carol.close();

  await alice.get(Discovery).joined();
  await bob.get(Kademlia).add(alice.addresses[0]);
  await bob.get(Kademlia).put('motto', utf8('keep it'), { ttl: HOUR });
  await bob.get(Kademlia).announce('films');
  await alice.get(Notes).store.put('café/1', Uint8Array.of(0, 255));
  await alice.get(Trust).add({ name: 'carol', address: `memory://${ids.carol}@elsewhere` });
  await alice.get(Trust).add({ id: '11'.repeat(32) });
  await alice.get(Trust).remove('11'.repeat(32));
  alice.get(Validation).ban('22'.repeat(32), { duration: Number.POSITIVE_INFINITY, reason: 'for good' });
  alice.get(Validation).ban('192.0.2.7', { duration: HOUR, reason: 'for an hour' });
  await downloadNumbers(alice.get(Downloader), 5);

  const offers = {};
  alice.events.on('message', ({ direction, name, kind, bytes }) => {
    if (name === 'reliable/offer' && kind === 'request') offers[direction] = toHex(bytes);
  });
  for (const node of [alice, bob]) node.on(Order, () => {});
  await bob.get(Reliable).send(alice.id, Order, 'handled already');
  await alice.get(Reliable).send(bob.id, Order, 'delivered already');
  await alice.get(Reliable).enqueue(carolsAddresses, Order, 'a teapot');
  await alice.get(Reliable).enqueue(carolsAddresses, Order, 'two cups', { ttl: HOUR });

  const blocks = makeBlocks();
  await bob.get(Eth).append(blocks);
  await alice.get(Eth).append(blocks.slice(0, 3));
  const root = await bob.get(Snap).import([ACCOUNT]);
  const enode = String(bob.get(Discv4).record);
  allowed.add(parseAddress(bob.addresses[1]).port);
  await alice.get(Discv4).ping(enode);
  await alice.connect(bob.addresses[1]);
  await alice.get(Snap).sync({ root }).done;
  const halt = new AbortController();
  const onProgress = ({ phase }) => phase === 'blocks' && halt.abort();
  const sync = alice.get(Eth).sync({ head: blocks.at(-1).header.hash, signal: halt.signal, onProgress });
  await sync.done.catch((error) => (error.code === 'ABORTED' ? undefined : Promise.reject(error)));

  const { record } = alice.get(Discv4);
  const seqs = { kademlia: alice.get(Kademlia).record.seq, discv4: Number(record.seq) };
  const discv4 = { id: parseAddress(alice.addresses[1]).id, savedPort: udpPortOf(alice.get(Discv4).nodes[0]) };
  await alice.close();
  return { ids, offers, seqs, discv4 };
}

const udpPortOf = (enode: string) => Number(/\d+$/.exec(enode)[0]);

/** The holder offers only the last chunk, so the fetch stalls with that. */
async function leaveFetchUnfinished({ start }, files: string) {
  const scratch = mkdtempSync(join(tmpdir(), 'peerbus-'));
  writeFileSync(join(scratch, 'blob'), BLOB);
  await using holder = await start({ listen: 'memory://holder', plugins: [Blobs] });
  holder
    .get(Seams)
    .wrapHandlers((handler, { name }) =>
      name === 'blobs/query' ? async (query, ctx) => ({ ...(await handler(query, ctx)), runs: [2, 3] }) : handler,
    );
  const hash = await holder.get(Blobs).share(join(scratch, 'blob'));
  await using node = await start({ plugins: [Blobs] });
  const fetching = node.get(Blobs).fetch(hash, join(files, 'blob'), { from: holder.addresses, stallTimeout: 2000 });
  await fetching.catch((error) => (error.code === 'DOWNLOAD_STALLED' ? undefined : Promise.reject(error)));
  rmSync(scratch, { recursive: true });
  return hash;
}
