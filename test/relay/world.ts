import { configure } from 'peerbus';
import { Relay, RelayServer } from 'peerbus/relay';

/** A node that relays. */
export function addRelay(world, options = {}, more = {}) {
  return world.add({ ...more, plugins: [configure(RelayServer, options), ...(more.plugins ?? [])] });
}

/** A node with no listener and a reservation at `relay`. */
export async function addHidden(world, relay, options = {}, more = {}) {
  const plugins = [configure(Relay, { relays: relay.addresses, ...options }), ...(more.plugins ?? [])];
  const node = await world.add({ listen: [], ...more, plugins });
  await node.get(Relay).reserved();
  return node;
}

/** A node that only dials through relays. */
export function addCaller(world, more = {}) {
  return world.add({ ...more, plugins: [configure(Relay, { reachable: true }), ...(more.plugins ?? [])] });
}
