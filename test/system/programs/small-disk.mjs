// Fetches blobs onto a tmpfs of 4 MiB. It must run in a mount namespace of its own, with which the tmpfs ends.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createNode } from 'peerbus';
import { Blobs } from 'peerbus/blobs';

if (readlinkSync('/proc/self/ns/mnt') === readlinkSync(`/proc/${process.ppid}/ns/mnt`)) {
  throw new Error('This program runs only in a mount namespace that its test has made.');
}
const [disk, fits, tooLarge] = process.argv.slice(2);
execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'tmpfs', disk]);
const [target, filler] = [join(disk, 'copy'), join(disk, 'filler')];
writeFileSync(target, 'precious');

const holder = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Blobs] });
const fetcher = await createNode({ plugins: [Blobs] });

async function attempt(source, onProgress) {
  const hash = await holder.get(Blobs).share(source);
  const fetching = fetcher.get(Blobs).fetch(hash, target, { from: holder.addresses, onProgress });
  const outcome = await fetching.catch(({ code, message }) => ({ code, message }));
  const now = readFileSync(target);
  const content = now.equals(readFileSync(source)) ? 'the blob' : now.toString('utf8', 0, 20);
  console.log(JSON.stringify({ ...outcome, content, files: readdirSync(disk).sort() }));
}

function fillDisk({ phase, bytes }) {
  if (phase !== 'fetching' || bytes === 0 || readdirSync(disk).includes('filler')) return;
  const { bfree, bsize } = statfsSync(disk);
  writeFileSync(filler, Buffer.alloc(bfree * bsize - 100_000));
}

await attempt(tooLarge);
await attempt(fits, fillDisk);
rmSync(filler);
await attempt(fits);
await fetcher.close();
await holder.close();
