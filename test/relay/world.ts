import { bytes, configure, request } from 'peerbus';
import { Relay, RelayServer } from 'peerbus/relay';
import { simulator } from '../support/simulator.js';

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

export const Echo = request('echo', bytes(), bytes());
export const { inSim } = simulator({ seed: 3, latency: [10, 40] });
export const failure = (promise) =>
  promise.then(
    () => 'connected',
    ({ code, message }) => `${code}: ${message}`,
  );

export async function trio(world, options = {}) {
  const relay = await addRelay(world, options);
  const [hidden, caller] = [await addHidden(world, relay), await addCaller(world)];
  hidden.on(Echo, (value) => value);
  return { relay, hidden, caller, server: relay.get(RelayServer) };
}
