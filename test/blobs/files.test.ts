import { chmodSync, mkdirSync, readFileSync, rmSync, statSync, symlinkSync, truncateSync } from 'node:fs';
import { createNode } from 'peerbus';
import { type BlobProgress, Blobs } from 'peerbus/blobs';
import { simulate } from 'peerbus/sim';
import { checkLeaks } from 'peerbus/testing';
import { expect, test } from 'vitest';
import { CHUNK, Folder, noise } from './files.js';
import { add, blobs, pair } from './swarm.js';

const world = { seed: 1, latency: 10 };
const content = noise(40 * CHUNK + 5);
const UNKNOWN = 'ab'.repeat(32);

/** Options that abort a fetch once a quarter has come. */
function cutShort() {
  const controller = new AbortController();
  const seen = { bytes: 0 };
  function onProgress({ phase, bytes, size }: BlobProgress) {
    if (phase !== 'fetching') return;
    seen.bytes = bytes;
    if (bytes > size / 4) controller.abort();
  }
  return { seen, options: { signal: controller.signal, onProgress } };
}

test('files of every shape cross real sockets, and nothing is left behind', () =>
  checkLeaks(async () => {
    const folder = new Folder();
    await using holder = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Blobs] });
    await using fetcher = await createNode({ plugins: [Blobs] });
    for (const size of [0, 1, CHUNK, CHUNK + 1, 16 * CHUNK, content.length]) {
      const hash = await blobs(holder).share(folder.write('source', content.subarray(0, size)));
      const result = await blobs(fetcher).fetch(` ${hash.toUpperCase()}\n`, folder.path('copy'), {
        from: holder.addresses,
      });
      expect(result).toEqual({ size, fetched: size });
      folder.expectFile('copy', content.subarray(0, size));
      expect(folder.list()).toEqual(['copy', 'source']);
      expect(blobs(fetcher).shared).toEqual([{ hash, path: folder.path('copy'), size }]);
    }
  }));

test('bad input gets a coded error, and leaves no file', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { fetcher, hash } = await pair(sim, folder.write('source', content));
    const ours = blobs(fetcher);
    const copy = folder.path('copy');
    symlinkSync(folder.path('source'), folder.path('link'));
    const cases: [string, () => Promise<unknown>][] = [
      ['FILE_NOT_FOUND', () => ours.share(folder.path('absent'))],
      ['NOT_A_FILE', () => ours.share(folder.root)],
      ['BAD_OPTION', () => ours.share('')],
      ['BAD_OPTION', () => ours.fetch('abc', copy)],
      ['BAD_ADDRESS', () => ours.fetch(hash, copy, { from: 'tcp://' })],
      ['FILE_NOT_FOUND', () => ours.fetch(hash, folder.path('absent/copy'))],
      ['NOT_A_FILE', () => ours.fetch(hash, folder.root)],
      ['NOT_A_FILE', () => ours.fetch(hash, folder.path('link'))],
      ['NOT_FOUND', () => ours.fetch(UNKNOWN, copy)],
      ['BLOB_TOO_LARGE', () => ours.fetch(hash, copy, { maxSize: content.length - 1 })],
      ['ABORTED', () => ours.fetch(hash, copy, { signal: AbortSignal.abort() })],
    ];
    for (const [code, call] of cases) {
      await expect(call(), String(call)).rejects.toMatchObject({ code });
      expect(folder.list()).toEqual(['link', 'source']);
    }
  }));

test('closing the node ends a fetch, which frees its path and keeps what has come', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { holder, fetcher, hash } = await pair(sim, folder.write('source', content), 1e6);
    const fetches = [blobs(fetcher).fetch(hash, folder.path('copy')), blobs(fetcher).fetch(UNKNOWN, folder.path('b'))];
    const outcomes = Promise.all(fetches.map((fetching) => fetching.catch(({ code }) => code)));
    await sim.sleep(1500);
    const again = await sim.stop(fetcher).then(() => sim.restart(fetcher));
    expect(await outcomes).toEqual(['NODE_CLOSED', 'NODE_CLOSED']);
    const { fetched } = await blobs(again).fetch(hash, folder.path('copy'), { from: holder.addresses });
    expect(fetched).toBeLessThan(content.length);
    expect(folder.list()).toEqual(['copy', 'source']);
  }));

test('a file that changes while it is hashed is refused', () =>
  simulate(world, async (sim) => {
    const path = new Folder().write('source', content);
    const sharing = blobs(await add(sim)).share(path, { onProgress: () => truncateSync(path, 20 * CHUNK) });
    await expect(sharing).rejects.toMatchObject({ code: 'FILE_CHANGED' });
  }));

test('a file at the target outlasts failures, and passes its permissions on', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { fetcher, hash } = await pair(sim, folder.write('source', content), 1e6);
    const target = folder.write('copy', 'precious');
    chmodSync(target, 0o600);
    const { seen, options } = cutShort();
    await expect(blobs(fetcher).fetch(hash, target, options)).rejects.toMatchObject({ code: 'ABORTED' });
    await expect(blobs(fetcher).fetch(UNKNOWN, target)).rejects.toMatchObject({ code: 'NOT_FOUND' });
    folder.expectFile('copy', 'precious');

    expect((await blobs(fetcher).fetch(hash, target)).fetched).toBe(content.length - seen.bytes);
    folder.expectFile('copy', content);
    expect(statSync(target).mode & 0o777).toBe(0o600);
    expect(await blobs(await add(sim)).fetch(hash, target)).toEqual({ size: content.length, fetched: 0 });
    expect(folder.list()).toEqual(['copy', 'source']);
  }));

test.each(['data', 'proofs'])('a resumed fetch trusts nothing in a damaged %s file', (name) =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { fetcher, hash } = await pair(sim, folder.write('source', content), 1e6);
    const { seen, options } = cutShort();
    await expect(blobs(fetcher).fetch(hash, folder.path('copy'), options)).rejects.toMatchObject({ code: 'ABORTED' });
    const stored = readFileSync(folder.path(`copy.peerbus-part/${name}`));
    stored[name === 'data' ? stored.findIndex((byte) => byte !== 0) : 60] ^= 1;
    folder.write(`copy.peerbus-part/${name}`, Buffer.concat([stored, Buffer.from('torn')]));

    const { fetched } = await blobs(fetcher).fetch(hash, folder.path('copy'));
    expect(fetched).toBe(content.length - seen.bytes + CHUNK);
    folder.expectFile('copy', content);
  }),
);

test('what another blob left unfinished is replaced', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { holder, fetcher, hash } = await pair(sim, folder.write('source', content), 1e6);
    await expect(blobs(fetcher).fetch(hash, folder.path('copy'), cutShort().options)).rejects.toThrow();
    await blobs(fetcher).fetch(await blobs(holder).share(folder.write('other', 'short')), folder.path('copy'));
    folder.expectFile('copy', 'short');
  }));

test('a fetch whose folder is removed fails, and puts nothing in place', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { fetcher, hash } = await pair(sim, folder.write('source', content), 1e6);
    const fetching = blobs(fetcher).fetch(hash, folder.path('copy'));
    await sim.sleep(1000);
    rmSync(folder.path('copy.peerbus-part'), { recursive: true });
    await expect(fetching).rejects.toMatchObject({ code: 'FILE_CHANGED' });
    expect(folder.list()).toEqual(['source']);
  }));

test('a link in place of the working folder is not followed', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { fetcher, hash } = await pair(sim, folder.write('source', 'text'));
    mkdirSync(folder.path('elsewhere'));
    folder.write('elsewhere/data', 'precious');
    symlinkSync(folder.path('elsewhere'), folder.path('copy.peerbus-part'));
    await expect(blobs(fetcher).fetch(hash, folder.path('copy'))).rejects.toMatchObject({ code: 'FILE_FAILED' });
    folder.expectFile('elsewhere/data', 'precious');
  }));

test('fetches of one hash at once cross the network once', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { fetcher, hash } = await pair(sim, folder.write('source', content));
    const results = await Promise.all(['a', 'a', 'b'].map((name) => blobs(fetcher).fetch(hash, folder.path(name))));
    expect(results.map(({ fetched }) => fetched)).toEqual([content.length, 0, 0]);
    for (const name of ['a', 'b']) folder.expectFile(name, content);
  }));

test('a path that is being fetched to is refused to another blob, and to another node', () =>
  simulate(world, async (sim) => {
    const folder = new Folder();
    const { fetcher, hash } = await pair(sim, folder.write('source', content), 1e6);
    const target = folder.path('copy');
    const fetching = blobs(fetcher).fetch(hash, target);
    await sim.sleep(100);
    await expect(blobs(fetcher).fetch(UNKNOWN, target)).rejects.toMatchObject({ code: 'PATH_BUSY' });
    await expect(blobs(await add(sim)).fetch(hash, target)).rejects.toMatchObject({ code: 'PATH_BUSY' });
    await fetching;
    folder.expectFile('copy', content);
  }));
