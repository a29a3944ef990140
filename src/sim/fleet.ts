import { bytesToHex } from '@noble/hashes/utils.js';
import { cryptography } from '#platform';
import { parseAddress } from '../identity/address.js';
import { KEY_SIZE, parseKey } from '../identity/key.js';
import { PeerbusError } from '../node/errors.js';
import { nearestName, quoted } from '../node/wording.js';
import { Host } from './host.js';
import { Machine, type World } from './machine.js';
import type { SimNodeOptions } from './options.js';
import { SeededRandom } from './seeded-random.js';

/** A node of the simulation: the node itself, from any of its runs, or its name or id. */
export type NodeRef = string | { readonly id: string };

/** Addresses are spread over the public blocks from 11.0.0.0/8 to 99.0.0.0/8. No packet ever leaves for them. */
const FIRST_BLOCK = 11;
const BLOCKS = 89;

/** A simulation's machines, by order of adding, by id and by name. */
export class Fleet {
  readonly machines: Machine[] = [];
  private readonly byIdOrName = new Map<string, Machine>();

  constructor(private readonly world: World) {}

  /** Adds a machine, and does not start it. */
  add(options: SimNodeOptions): Machine {
    const { seed, network } = this.world;
    const { name, tags = [] } = options;
    const index = this.machines.length;
    const key =
      options.key === undefined ? new SeededRandom(seed, `key ${index}`).bytes(KEY_SIZE) : parseKey(options.key);
    const id = bytesToHex(cryptography.signingKey(key).publicKey);
    if (name !== undefined && this.byIdOrName.has(name)) {
      throw new PeerbusError('BAD_OPTION', `A node is named ${quoted(name)} already. Names must differ.`);
    }

    const ip = options.ip === undefined ? this.freeIp(index) : canonical(options.ip);
    const info = Object.freeze({ id, index, name, tags: Object.freeze([...tags]), ip });
    // Counters go by id, so a key that moves to another machine takes them along.
    const host = new Host(info, this.byIdOrName.get(id)?.host.traffic);
    const machine = new Machine(host, key, options, this.world);
    this.machines.push(machine);
    network.add(host);
    this.byIdOrName.set(id, machine);
    if (name !== undefined) {
      this.byIdOrName.set(name, machine);
      network.names.set(name.toLowerCase(), host);
    }
    return machine;
  }

  /** Frees the name of a machine whose first node failed to start. Its index stays taken. */
  discard(machine: Machine): void {
    const { id, name } = machine.host.info;
    machine.discarded = true;
    const twin = this.list().findLast(({ host }) => host.info.id === id);
    if (twin) this.byIdOrName.set(id, twin);
    else this.byIdOrName.delete(id);
    if (name === undefined) return;
    this.byIdOrName.delete(name);
    this.world.network.names.delete(name.toLowerCase());
  }

  /** Every machine that was not discarded. */
  list(): Machine[] {
    return this.machines.filter(({ discarded }) => !discarded);
  }

  get(node: NodeRef): Machine {
    const name = String(typeof node === 'string' ? node : node?.id);
    const machine = this.world.machineOf.get(node as object) ?? this.byIdOrName.get(name);
    if (machine) return machine;
    const nearest = nearestName(
      name,
      this.list().flatMap(({ host }) => host.info.name ?? []),
    );
    const advice = nearest ? `Did you mean ${quoted(nearest)}?` : 'Pass a node from sim.add(), or its name or id.';
    throw new PeerbusError('UNKNOWN_NODE', `This simulation has no node ${quoted(name)}. ${advice}`);
  }

  /** The machines of one node or of several. */
  all(nodes: NodeRef | Iterable<NodeRef>): Machine[] {
    const several = typeof nodes !== 'string' && Symbol.iterator in Object(nodes);
    return (several ? [...(nodes as Iterable<NodeRef>)] : [nodes as NodeRef]).map((node) => this.get(node));
  }

  private freeIp(index: number): string {
    for (let number = index; ; number++) {
      const rest = Math.floor(number / BLOCKS);
      const ip = `${FIRST_BLOCK + (number % BLOCKS)}.${rest & 255}.${rest >> 8}.1`;
      if (this.world.network.hostsAt(ip).length === 0) return ip;
    }
  }
}

function canonical(ip: string): string {
  return ip.includes(':') ? parseAddress(`[${ip}]:1`).host : ip;
}
