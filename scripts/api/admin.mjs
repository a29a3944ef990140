// Describes the admin API, as a simulated node offers it.
import { Admin } from 'peerbus/admin';
import { configure } from 'peerbus/core';
import { Metrics } from 'peerbus/metrics';
import { Nat } from 'peerbus/nat';
import { RpcRegistry } from 'peerbus/rpc';
import { simulate } from 'peerbus/sim';
import { Trust } from 'peerbus/trust';
import { matchesIn } from './matches.mjs';
import { page } from './page.mjs';

/** Every bundled plugin that adds to the registry. */
const PLUGINS = [Admin, Metrics, configure(Nat, { mapping: false }), Trust];

export async function describeAdmin() {
  const { procedures, routes } = await simulate({ seed: 1 }, async (sim) => {
    const node = await sim.add({ plugins: PLUGINS, logger: false });
    return node.get(RpcRegistry).entries;
  });
  const named = (wanted) =>
    [...procedures]
      .filter(([, { kind }]) => kind === wanted)
      .map(([name, { signature }]) => `${name}(${signature?.names.join(', ') ?? '...'})`);
  return page('The admin API', {
    Methods: named('method'),
    Subscriptions: named('subscription'),
    "The connection's own messages": matchesIn(['plugins/admin'], '.ts', /(?<=')rpc\.\w+(?=')/g),
    Routes: [...routes.values()].map(({ verb, path, namespace }) => `${verb} ${path}  in ${namespace}`),
  });
}
