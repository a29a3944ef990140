import { inject, type OptionRule, rules, text } from '../../src/core.js';
import { Kademlia, type NodeRecord } from '../kademlia/index.js';
import { type NodeList, Peering } from '../peering/index.js';
import { type Call, RpcRegistry } from '../rpc/index.js';
import { Validation } from '../validation/index.js';
import { Installed } from './installed.js';
import { textOf } from './json.js';

const VALUE: OptionRule = {
  expected: 'a string, or bytes as { "$bytes": BASE64 }',
  test: (value) => typeof value === 'string' || value instanceof Uint8Array,
};

const BAN_DURATION: OptionRule = {
  expected: "a number of milliseconds, or 'forever'",
  test: (value) => value === 'forever' || rules.integer(1).test(value),
};

/** Adds the namespaces `peering`, `bans` and `kademlia`. For a constructor. */
export function addOverlayApi(): void {
  const registry = inject(RpcRegistry);
  const installed = new Installed();
  addPeering(registry, () => installed.need(Peering));
  addBans(registry, () => installed.need(Validation));
  addKademlia(registry, () => installed.need(Kademlia));
}

function addPeering(registry: RpcRegistry, peering: () => Peering): void {
  const list = (): object => ({ static: peering().staticPeers, trusted: peering().trustedIds });
  registry.addMethod('peering.list', list, { params: [] });
  for (const name of ['addStatic', 'removeStatic', 'addTrusted', 'removeTrusted'] as const) {
    const change = (address: NodeList): boolean => peering()[name](address) ?? true;
    registry.addMethod(`peering.${name}`, change, { params: { address: rules.strings } });
  }
}

function addBans(registry: RpcRegistry, validation: () => Validation): void {
  const add = (target: string, duration?: number | 'forever', reason = 'Banned by the operator'): object =>
    validation().ban(target, { duration: duration === 'forever' ? Number.POSITIVE_INFINITY : duration, reason });

  registry.addMethod('bans.list', () => validation().bans(), { params: [] });
  registry.addMethod('bans.add', add, {
    params: { target: rules.string, 'duration?': BAN_DURATION, 'reason?': rules.string },
  });
  registry.addMethod('bans.remove', (target: string) => validation().unban(target), {
    params: { target: rules.string },
  });
}

function addKademlia(registry: RpcRegistry, kademlia: () => Kademlia): void {
  const describe = ({ id, addresses, seq, attributes }: NodeRecord): object => {
    return { id, addresses, seq, bucket: kademlia().table.heightOf(id), attributes: Object.fromEntries(attributes) };
  };
  const lookup = async (id: string, { signal }: Call): Promise<object[]> => {
    return (await kademlia().closest(id, { signal })).map(describe);
  };
  const put = (key: string, value: string | Uint8Array, ttl: number | undefined, { signal }: Call): Promise<object> => {
    return kademlia().put(key, typeof value === 'string' ? text().encode(value) : value, { ttl, signal });
  };
  const get = async (key: string, author: string | undefined, { signal }: Call): Promise<object | null> => {
    const [first] = await kademlia().getAll(key, { author, signal });
    return first ? { ...first, value: textOf(first.value) ?? first.value } : null;
  };

  registry.addMethod('kademlia.table', () => kademlia().table.entries().map(describe), { params: [] });
  registry.addMethod('kademlia.lookup', lookup, { params: { id: rules.string } });
  registry.addMethod('kademlia.put', put, { params: { key: rules.string, value: VALUE, 'ttl?': rules.duration } });
  registry.addMethod('kademlia.get', get, { params: { key: rules.string, 'author?': rules.string } });
}
