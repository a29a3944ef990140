// Shares a file, and fetches it by its hash. Run: npx tsx examples/blobs.ts
import { randomBytes } from 'node:crypto';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createNode } from 'peerbus';
import { Blobs } from 'peerbus/blobs';

const folder = await mkdtemp(join(tmpdir(), 'blobs-'));
const content = randomBytes(5_000_000);
await writeFile(join(folder, 'original'), content);

const alice = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Blobs] });
const hash = await alice.get(Blobs).share(join(folder, 'original'));
console.log(`Alice shares ${hash}`);

const bob = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Blobs] });
const { size } = await bob.get(Blobs).fetch(hash, join(folder, 'bob'), { from: alice.addresses });
console.log(`Bob has fetched ${size} bytes`);
await alice.close();

// Whoever has fetched a blob serves it, and the hash makes any holder as good as the first.
const carol = await createNode({ plugins: [Blobs] });
await carol.connect(bob.addresses);
await carol.get(Blobs).fetch(hash, join(folder, 'carol'));
console.log(`Carol's copy, from Bob, is the same: ${content.equals(await readFile(join(folder, 'carol')))}`);

await carol.close();
await bob.close();
await rm(folder, { recursive: true });
