import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import {
  type Address,
  type Cause,
  type Clock,
  formatAddress,
  type LocalNode,
  PeerbusError,
  type Pipe,
  parseAddress,
  type Random,
} from '../../src/core.js';
import {
  DISCONNECT,
  decodeDisconnect,
  decodeHello,
  encodeHello,
  HELLO,
  type Hello,
  MAX_BASE_SIZE,
  VERSION,
} from './base-protocol.js';
import type { Capabilities } from './capabilities.js';
import { labelOf } from './capability.js';
import { SCHEME } from './enode.js';
import type { EnodeIdentity } from './enode-identity.js';
import { bodySize, FrameOpener, FrameSealer, HEAD_SIZE } from './frames.js';
import { initiate, respond, type Secrets } from './handshake.js';
import { type Ending, type Opened, RlpxLink } from './link.js';

const DUPLICATE = { code: 'DUPLICATE', message: 'The two nodes have another link.' };
const SELF = { code: 'SELF_CONNECTION', message: "The peer has this node's own key." };

/** What opening a link needs of its node. */
export interface OpeningContext {
  readonly node: LocalNode;
  readonly identity: EnodeIdentity;
  readonly capabilities: Capabilities;
  readonly clock: Clock;
  readonly random: Random;
  /** The node at this address has proven its key, and has sent a `Hello` or else refused. */
  heard(address: string, answer: Hello | Cause): void;
}

type Ends = Pick<Opened, 'pipe' | 'address' | 'direction'> & { readonly id: string };

/**
 * Makes links of pipes: the handshake, and then a `Hello` each way. A refusal by either end gives a link too, which
 * ends as it starts, so that the core reports it like any other.
 */
export class Opening {
  /** The handshakes under way, with the id at the far end of each. */
  private readonly dials = new Set<{ readonly id: string }>();
  private readonly arrivals = new Map<string, Promise<unknown>>();

  constructor(private readonly context: OpeningContext) {}

  async dial(pipe: Pipe, address: Address & { readonly id: string }): Promise<RlpxLink> {
    const { identity, random } = this.context;
    const ends = { pipe, id: address.id, address: formatAddress(address), direction: 'outbound' } as const;
    this.dials.add(ends);
    try {
      const opened = await this.greet(ends, await initiate(pipe, identity, hexToBytes(address.id), random));
      // The core looks for the link that this one has lost to, which must be there by then.
      if (opened.refusal?.cause.code === DUPLICATE.code) await this.arrivals.get(ends.id);
      return this.link(opened);
    } catch (cause) {
      if (!(cause instanceof PeerbusError) || cause.code !== 'PEER_CLOSED') throw cause;
      const advice = 'It may have another key than the enode names, be busy, or not speak RLPx';
      throw new PeerbusError('DIAL_FAILED', `${pipe.remote} hung up during the handshake. ${advice}.`, { cause });
    } finally {
      this.dials.delete(ends);
    }
  }

  async accept(pipe: Pipe): Promise<RlpxLink> {
    const { secrets, remoteKey } = await respond(pipe, this.context.identity, this.context);
    const id = bytesToHex(remoteKey);
    const address = formatAddress({ ...parseAddress(pipe.remote), scheme: SCHEME, id });
    const greeted = this.greet({ pipe, id, address, direction: 'inbound' }, secrets, this.objectionTo(id));
    const arrival = greeted.then(
      () => new Promise<void>((resolve) => this.context.clock.nextTurn(resolve)),
      () => {},
    );
    this.arrivals.set(id, arrival);
    arrival.then(() => this.arrivals.get(id) === arrival && this.arrivals.delete(id));
    return this.link(await greeted);
  }

  /**
   * A dialer has its link before the listener does. So where two nodes dial each other at once, each would keep its
   * own and refuse the other's, and none would be left. The lower id refuses before it greets, and its own dial wins.
   */
  private objectionTo(id: string): Cause | undefined {
    const { identity, node } = this.context;
    if (id === identity.id) return SELF;
    const crossed = identity.id < id && [...this.dials].some((dial) => dial.id === id);
    return crossed || node.peers.get(id)?.connected ? DUPLICATE : undefined;
  }

  private async greet({ id, ...ends }: Ends, secrets: Secrets, objection?: Cause): Promise<Opened> {
    const { node, identity, capabilities, heard } = this.context;
    const { pipe } = ends;
    const sealer = new FrameSealer(secrets);
    const opener = new FrameOpener(secrets);
    if (!objection) {
      const payload = encodeHello(node.client, capabilities.offered, identity.publicKey);
      pipe.write([sealer.seal([{ id: HELLO, payload }])]);
    }

    // Even a dialer that is to be refused must first prove its key.
    const size = opener.head(await pipe.read(HEAD_SIZE), MAX_BASE_SIZE);
    const first = opener.body(await pipe.read(bodySize(size)), size);
    if (first.id !== HELLO && first.id !== DISCONNECT) throw new Error('its first message is not Hello');
    const answer = first.id === HELLO ? decodeHello(first.payload) : decodeDisconnect(first.payload);
    const hello = 'id' in answer ? answer : undefined;
    const table = capabilities.match(hello?.capabilities ?? []);
    const wrong = hello && wrongIdentity(hello, id);
    heard(ends.address, wrong ?? answer);

    const cause = objection ?? wrong ?? (hello && table.versions.size === 0 ? this.useless(hello) : undefined);
    const refusal: Ending | undefined =
      'id' in answer ? cause && { cause, remote: false } : { cause: answer, remote: true };
    const remote = { id, instance: '', client: hello?.client ?? '', addresses: [], plugins: table.versions };
    const snappy = !objection && hello !== undefined && hello.version >= VERSION;
    return { ...ends, sealer, opener, remote, localId: identity.id, table, snappy, refusal };
  }

  /** As in geth, a node that offers nothing takes any peer. */
  private useless(hello: Hello): Cause | undefined {
    const [ours, theirs] = [this.context.capabilities.offered, hello.capabilities].map((list) =>
      list.map(labelOf).join(', '),
    );
    if (!ours) return undefined;
    const message = `No capability is shared: the peer has ${theirs || 'none'}, and this node has ${ours}.`;
    return { code: 'USELESS_PEER', message };
  }

  private link(opened: Opened): RlpxLink {
    return new RlpxLink(opened, this.context.clock, this.context.node.limits);
  }
}

function wrongIdentity(hello: Hello, id: string): Cause | undefined {
  if (hello.id === id) return undefined;
  const code = hello.id.length === id.length && /[^0]/.test(hello.id) ? 'UNEXPECTED_IDENTITY' : 'INVALID_IDENTITY';
  return { code, message: "The peer's Hello does not have the key that its handshake proved." };
}
