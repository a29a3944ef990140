// What Metrics and Admin add to a message, in CPU time at both ends together. Run it with tsx, after a build.
import { bytes, createNode, message, type PluginEntry } from 'peerbus';
import { Admin } from 'peerbus/admin';
import { Metrics } from 'peerbus/metrics';

const Sample = message('sample', bytes());
const VALUE = new Uint8Array(64);
const MESSAGES = 50_000;
const ROUNDS = 30;

/** Two nodes on loopback TCP, and the nanoseconds that a message took in each round. */
async function pairWith(name: string, plugins: PluginEntry[]) {
  const sender = await createNode({ plugins });
  const receiver = await createNode({ plugins, listen: 'tcp://127.0.0.1:0' });
  const peer = await sender.connect(receiver.addresses);
  const costs: number[] = [];
  let missing = 0;
  let onAll = (): void => {};
  receiver.on(Sample, () => --missing === 0 && onAll());

  async function round(): Promise<void> {
    missing = MESSAGES;
    const arrived = new Promise<void>((resolve) => {
      onAll = resolve;
    });
    const before = process.cpuUsage();
    for (let sent = 0; sent < MESSAGES; sent++) await peer.send(Sample, VALUE);
    await arrived;
    const { user, system } = process.cpuUsage(before);
    costs.push(((user + system) * 1000) / MESSAGES);
  }
  return { name, costs, round, nodes: [sender, receiver] };
}

const pairs = [await pairWith('neither', []), await pairWith('Metrics', [Metrics]), await pairWith('Admin', [Admin])];
// In turns, so that a busy machine weighs on all alike.
for (let round = 0; round < ROUNDS; round++) for (const pair of pairs) await pair.round();
for (const { name, costs, nodes } of pairs) {
  console.log(`${name}: ${costs.sort((a, b) => a - b)[ROUNDS / 2]?.toFixed(0)} ns a message`);
  await Promise.all(nodes.map((node) => node.close()));
}
