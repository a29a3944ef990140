// One end of a reliable transfer. Usage: end.mjs DATA_DIR LISTEN [RECEIVER FIRST LAST]
import { writeSync } from 'node:fs';
import { createNode, inject, LocalNode, message } from 'peerbus';
import { Reliable } from 'peerbus/reliable';

const [dataDir, listen, receiver, first, last] = process.argv.slice(2);
const Count = message('count');
// Written at once, so that no line is lost with the process.
const print = (line) => writeSync(1, `${line}\n`);

class Printer {
  constructor() {
    inject(LocalNode).on(Count, (n) => print(`got ${n}`));
  }
}

const node = await createNode({ dataDir, listen, plugins: [Reliable, Printer], logger: false });
print(`at ${node.addresses[0]}`);
for (let n = Number(first); n <= Number(last); n++) await node.get(Reliable).enqueue(receiver, Count, n);
print('stored');
