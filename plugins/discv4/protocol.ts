import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { type Endpoint, mayDial, scopeOf } from '../../src/core.js';
import { attempt } from '../primitives/index.js';
import { type Enode, formatEnode } from '../rlpx/index.js';
import { Allowance } from './allowance.js';
import { Bonds } from './bonds.js';
import { Enr } from './enr.js';
import { familyOf, ipFromBytes, ipToBytes } from './ip.js';
import type { OwnRecord } from './own-record.js';
import { type Body, decodePacket, encodePacket, hashOf, senderOf } from './packets.js';
import { accepts, type Services } from './services.js';
import type { Sockets } from './sockets.js';
import { Waits } from './waits.js';

/** The size of a bucket, and of the answer to a FindNode. */
export const K = 16;
/** As many IPv6 neighbours as fit in 1,280 bytes. */
const PER_PACKET = 12;
const VERSION = Uint8Array.of(4);
/** Seconds for which a packet is valid. */
const PACKET_LIFE = 20;
/** The share of the timeout to wait for what may never come: a ping in return, or a further packet of neighbours. */
const GRACE = 0.25;
/** A ping is not returned this soon after a pong, or two nodes that keep each other out would never stop. */
const PING_BACK_PAUSE = 10_000;
/** Nobody's word makes this node send to the ports of other services. */
const MAX_SYSTEM_PORT = 1024;

/** What the protocol needs of the table. */
export interface Routing {
  /** Up to `K` nodes near a target, of those that `include` passes. */
  closest(target: Uint8Array, include: (node: Enode) => boolean): Enode[];
  /** A node has answered a ping. */
  answered(node: Enode): void;
  /** A proven node has sent a ping. Returns whether its answer to one would change the table. */
  pinged(node: Enode): boolean;
}

/** The six packets: answers other nodes, and asks them. A call that gets no answer resolves to `undefined`. */
export class Protocol {
  readonly bonds: Bonds;
  private readonly waits: Waits;
  private readonly allowance: Allowance;
  private readonly pings = new Map<string, Promise<Enode | undefined>>();

  constructor(
    private readonly services: Services,
    private readonly sockets: Sockets,
    private readonly own: OwnRecord,
    private readonly routing: Routing,
  ) {
    this.bonds = new Bonds(services.clock);
    this.waits = new Waits(services.clock, services.node.signal);
    this.allowance = new Allowance(services.settings.requestRate);
  }

  /** Whether packets may go to a node. */
  mayAsk(node: Enode): boolean {
    return node.udpPort > 0 && this.sockets.reaches(node.host) && accepts(this.services, node);
  }

  /** Resolves to the node, with the TCP port that it gave itself if it has given one. */
  ping(node: Enode): Promise<Enode | undefined> {
    const key = endpointKey(node);
    const running = this.pings.get(key) ?? this.sendPing(node).finally(() => this.pings.delete(key));
    this.pings.set(key, running);
    return running;
  }

  /** The nodes that a node knows near the hash of a 64-byte target, without those that it has no right to name. */
  findNode(node: Enode, target: Uint8Array): Promise<Enode[] | undefined> {
    const { queryTimeout: timeout } = this.services.settings;
    return this.query(node, async () => {
      this.send({ type: 'findNode', target, expires: this.expires }, node);
      const linger = (bodies: readonly Body<'neighbours'>[]): number =>
        bodies.length < K && bodies.flatMap(({ nodes }) => nodes).length < K ? timeout * GRACE : 0;
      const bodies = await this.waits.for({ type: 'neighbours', from: node, timeout, linger });
      if (bodies.length === 0) return undefined;
      const named = bodies.flatMap(({ nodes }) => nodes).slice(0, K);
      return named.flatMap(({ ip, udp, tcp, key }) => {
        const host = ipFromBytes(ip);
        if (!host || key.length !== target.length || udp <= MAX_SYSTEM_PORT) return [];
        const lead = { id: bytesToHex(key), host, port: tcp, udpPort: udp };
        return mayName(node, lead) ? lead : [];
      });
    });
  }

  /** A record that is not the node's own counts as no answer. */
  requestRecord(node: Enode): Promise<Enr | undefined> {
    const { queryTimeout: timeout } = this.services.settings;
    return this.query(node, async () => {
      const answers = this.send({ type: 'enrRequest', expires: this.expires }, node);
      const [response] = await this.waits.for({ type: 'enrResponse', from: node, timeout, answers });
      const record = response && attempt(() => Enr.parse(response.record));
      if (record?.id !== node.id) return undefined;
      this.bonds.of(node).record = record;
      return record;
    });
  }

  /** The cheap checks come first, so that only a packet which will be used costs a signature's recovery. */
  receive(bytes: Uint8Array, { host, port }: Endpoint): void {
    const { clock, node, peering } = this.services;
    const body = node.signal.aborted || !peering.isAllowed(host) ? undefined : decodePacket(bytes);
    if (!body || ('expires' in body && body.expires < Math.floor(clock.wall() / 1000))) return;
    const isRequest = body.type === 'ping' || body.type === 'findNode' || body.type === 'enrRequest';
    if (isRequest ? scopeOf(host) === 'reserved' : !this.waits.expects(body, host)) return;
    const traffic = !isRequest ? 'reply' : this.bonds.isProvenHost(host) ? 'proven' : 'stranger';
    const id = this.allowance.take(host, traffic, clock.now()) ? senderOf(bytes) : undefined;
    if (id === undefined) return;

    if (isRequest) {
      const sender = { id, host, udpPort: port, port: body.type === 'ping' ? body.from.tcp : 0 };
      if (!this.mayAsk(sender)) return;
      if (body.type === 'ping') this.onPing(body, hashOf(bytes), sender);
      else this.onQuery(body, hashOf(bytes), sender);
    }
    this.waits.deliver(body, host, id);
  }

  private get expires(): number {
    return Math.floor(this.services.clock.wall() / 1000) + PACKET_LIFE;
  }

  /** Returns the packet's hash. */
  private send(body: Body, to: Enode): Uint8Array {
    const bytes = encodePacket(body, this.services.identity);
    if (!this.services.node.signal.aborted) this.sockets.send(bytes, to);
    return hashOf(bytes);
  }

  private async sendPing(node: Enode): Promise<Enode | undefined> {
    const { own, expires } = this;
    const [from, to] = [placeOf(own.at(familyOf(node.host))), placeOf({ ...node, port: 0 })];
    const answers = this.send({ type: 'ping', version: VERSION, from, to, expires, seq: own.current.seq }, node);
    const [pong] = await this.waits.for({
      type: 'pong',
      from: node,
      timeout: this.services.settings.queryTimeout,
      answers,
    });
    if (!pong) return undefined;
    const bond = this.bonds.prove(node);
    bond.seq = pong.seq;
    own.seenAs(ipFromBytes(pong.to.ip), node.host);
    const proven = { id: node.id, host: node.host, udpPort: node.udpPort, port: bond.port || node.port };
    this.routing.answered(proven);
    return proven;
  }

  /**
   * Sees that the node has a proof of this one, and asks. One that is silent may have lost it, so it gets a new one.
   */
  private query<T>(node: Enode, ask: () => Promise<T | undefined>): Promise<T | undefined> {
    const { clock, settings } = this.services;
    const bond = this.bonds.of(node);
    const attempt = async (): Promise<T | undefined> => {
      for (let tries = 0; tries < 2; tries++) {
        if (!bond.knowsUs || !bond.isProven) {
          if (!(await this.ping(node))) return undefined;
          if (!bond.knowsUs) await this.waits.for({ type: 'ping', from: node, timeout: settings.queryTimeout * GRACE });
          bond.offeredAt = clock.now();
        }
        const answer = await ask();
        if (answer) return answer;
        bond.offeredAt = Number.NEGATIVE_INFINITY;
      }
      return undefined;
    };
    const result = bond.lastQuery.then(attempt, attempt);
    bond.lastQuery = result.then(() => {});
    return result;
  }

  private onPing({ seq }: Body<'ping'>, answers: Uint8Array, sender: Enode): void {
    this.send({ type: 'pong', to: placeOf(sender), answers, expires: this.expires, seq: this.own.current.seq }, sender);
    const bond = this.bonds.of(sender);
    bond.offeredAt = this.services.clock.now();
    bond.port = sender.port;
    bond.seq = seq;
    const isStale = bond.offeredAt - bond.provenAt >= PING_BACK_PAUSE;
    if (!bond.isProven || (this.routing.pinged(sender) && isStale)) this.ping(sender);
  }

  /** Answers are larger than queries, so they go only where a ping has been answered: a forged source gets nothing. */
  private async onQuery(body: Body<'findNode' | 'enrRequest'>, answers: Uint8Array, sender: Enode): Promise<void> {
    // The query may have overtaken the pong that was sent just before it.
    if (!this.bonds.of(sender).isProven && !(await this.pings.get(endpointKey(sender)))) return;
    if (body.type === 'enrRequest') {
      this.send({ type: 'enrResponse', answers, record: this.own.current.bytes }, sender);
      return;
    }
    const closest = this.routing.closest(body.target, (node) => node.id !== sender.id && mayName(sender, node));
    const nodes = closest.map((node) => ({ ...placeOf(node), key: hexToBytes(node.id) }));
    do this.send({ type: 'neighbours', nodes: nodes.splice(0, PER_PACKET), expires: this.expires }, sender);
    while (nodes.length > 0);
  }
}

/** Whether a node is no more private than the one that names it, or that it is named to. */
function mayName(other: Enode, node: Enode): boolean {
  return mayDial(formatEnode(node), formatEnode(other));
}

function placeOf({ host, port, udpPort }: Enode): Body<'ping'>['to'] {
  return { ip: ipToBytes(host), udp: udpPort, tcp: port };
}

function endpointKey({ id, host, udpPort }: Enode): string {
  return `${id} ${host} ${udpPort}`;
}
