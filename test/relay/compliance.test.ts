import { configure, createNode } from 'peerbus';
import { Relay, RelayServer } from 'peerbus/relay';
import { complianceSuite } from 'peerbus/testing';
import { afterEach, test } from 'vitest';

/** By network. */
const relays = new Map();

afterEach(async () => {
  for (const relay of relays.values()) await (await relay).close();
  relays.clear();
});

async function behindRelay(options) {
  // The checks of the handshake bring a wire of their own.
  if (options.listen !== 'relayed') return createNode(options);
  const { network } = options;
  if (!relays.has(network)) {
    relays.set(network, createNode({ listen: 'tcp://127.0.0.1:0', network, logger: false, plugins: [RelayServer] }));
  }
  const { addresses } = await relays.get(network);
  const node = await createNode({ ...options, listen: [], plugins: [configure(Relay, { relays: addresses })] });
  await node.get(Relay).reserved();
  return node;
}

for (const { name, run } of complianceSuite({ createNode: behindRelay, listen: 'relayed' })) test(name, run);
