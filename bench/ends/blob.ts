import { createCipheriv, createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { createNode } from 'peerbus';
import { Blobs } from 'peerbus/blobs';

const MIB = 2 ** 20;

/** Writes a file in which no two chunks are alike. */
export async function makeFile(path: string, mebibytes: number): Promise<void> {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const zeros = Buffer.alloc(MIB);
  function* blocks(): Generator<Buffer> {
    for (let block = 0; block < mebibytes; block++) yield cipher.update(zeros);
  }
  await writeFile(path, blocks());
}

/** A plain SHA-256, which owes nothing to the plugin. */
export async function digest(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const block of createReadStream(path, { highWaterMark: MIB })) hash.update(block);
  return hash.digest('hex');
}

/** Serves a file until the process ends. */
export async function share(path: string): Promise<{ hash: string; from: readonly string[] }> {
  const node = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Blobs] });
  return { hash: await node.get(Blobs).share(path), from: node.addresses };
}

/** Gives the megabytes a second, with the last sync of the file included. */
export async function fetchBlob(hash: string, from: readonly string[], path: string): Promise<number> {
  await using node = await createNode({ plugins: [Blobs] });
  const start = performance.now();
  const { fetched } = await node.get(Blobs).fetch(hash, path, { from });
  return fetched / 1000 / (performance.now() - start);
}

/** The most mebibytes that this process has had resident, and its seconds of processor time. */
export function usage(): { resident: number; cpu: number } {
  const { maxRSS, userCPUTime, systemCPUTime } = process.resourceUsage();
  return { resident: maxRSS / 1024, cpu: (userCPUTime + systemCPUTime) / 1e6 };
}
