// A node with the default limits and ordinary handlers: some answer at once, and some keep their value for a while.
import { setTimeout as sleep } from 'node:timers/promises';
import { createNode } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { Reliable } from 'peerbus/reliable';
import { serve } from './serve.mjs';
import { Echo, Fetch, KEPT, Upload } from './siege-types.mjs';

const node = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Discovery, Broadcast, Reliable] });
const page = new Uint8Array(2 ** 20);
const seen = {};
let lastSleep;
const count = (what) => {
  seen[what] = (seen[what] ?? 0) + 1;
};

async function keep(value) {
  count('handled');
  lastSleep = sleep(2000);
  await lastSleep;
  return value;
}

node.on(Echo, (value) => value);
node.on(Fetch, () => page);
node.on(Upload, async (stream) => void (await keep(stream)));
for (const type of Object.values(KEPT)) node.on(type, keep);
node.events.on('error', ({ code }) => count(code));
node.events.on('peerDisconnect', (_, { code }) => count(code));

serve({
  address: () => node.addresses[0],
  /** How often each thing has happened since the last call. */
  seen() {
    const copy = { ...seen };
    for (const key in seen) delete seen[key];
    return copy;
  },
  idle: () => lastSleep,
  peakMiB: () => process.resourceUsage().maxRSS / 1024,
});
