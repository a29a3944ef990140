import {
  type Cause,
  Clock,
  checkOptions,
  type DropEvent,
  formatAddress,
  inject,
  LocalNode,
  PeerbusError,
  parseAddress,
  plugin,
  Random,
  rules,
  Seams,
} from '../../src/core.js';
import type { Hello } from './base-protocol.js';
import { Capabilities } from './capabilities.js';
import type { Capability } from './capability.js';
import { enodeOf, parseEnode, SCHEME } from './enode.js';
import { EnodeIdentity } from './enode-identity.js';
import { Opening } from './opening.js';

export type { Hello } from './base-protocol.js';
export type { Capability, CapabilityId } from './capability.js';
export { type EciesOptions, eciesDecrypt, eciesEncrypt } from './ecies.js';
export { type Enode, formatEnode, parseEnode } from './enode.js';
export { EnodeIdentity, type EnodeIdentityOptions } from './enode-identity.js';
export { keccak256 } from './keccak.js';
export { type RlpOptions, rlp } from './rlp.js';
export type { RlpItem, RlpOptional, RlpSchema, RlpValue } from './rlp-schemas.js';
export { recoverPublicKey } from './secp256k1.js';

const PREFIX = `${SCHEME}://`;

/** Ethereum's RLPx: the scheme `enode://`, and the capabilities that other plugins add to it. */
@plugin()
export class Rlpx {
  private readonly node = inject(LocalNode);
  private readonly seams = inject(Seams);
  private readonly identity = inject(EnodeIdentity);
  private readonly capabilities = new Capabilities();
  /** The calls of `hello` under way. */
  private readonly inquiries = new Set<{ readonly address: string; answer?: Hello | Cause }>();

  constructor(options: Record<string, never> = {}) {
    checkOptions('Rlpx', options, {});
    const { node, identity, capabilities } = this;
    const heard = (address: string, answer: Hello | Cause): void => {
      for (const inquiry of this.inquiries) if (inquiry.address === address) inquiry.answer ??= answer;
    };
    const opening = new Opening({ node, identity, capabilities, clock: inject(Clock), random: inject(Random), heard });
    this.seams.addLinkProtocol({
      scheme: SCHEME,
      over: 'tcp',
      id: identity.id,
      check: (address) => {
        if (enodeOf(address).id !== identity.id) return;
        const problem = "That is this node's own enode. A node cannot connect to itself.";
        throw new PeerbusError('WRONG_PEER', problem, { peer: node.id });
      },
      // `check` has seen to the id.
      dial: (pipe, address) => opening.dial(pipe, { ...address, id: address.id as string }),
      accept: (pipe) => opening.accept(pipe),
    });
    node.events.on('drop', dropSenderOfGarbage);
  }

  /** What RLPx peers know this node as. */
  get id(): string {
    return this.identity.id;
  }

  /** The first `enode://` of `node.addresses`, if the node listens on one. */
  get enode(): string | undefined {
    return this.node.addresses.find((address) => address.startsWith(PREFIX));
  }

  /** Offers one version of a sub-protocol to the peers that connect from now on. Call it in a constructor. */
  addCapability(capability: Capability): void {
    this.capabilities.add(capability);
  }

  /**
   * Shakes hands with a node, hangs up, and resolves to what it said of itself. It makes no peer, and needs no shared
   * capability. It fails as `connect` does.
   */
  async hello(enode: string, options: { readonly signal?: AbortSignal | undefined } = {}): Promise<Hello> {
    checkOptions('hello()', options, { signal: rules.signal });
    parseEnode(enode);
    const inquiry: { address: string; answer?: Hello | Cause } = { address: formatAddress(parseAddress(enode)) };
    this.inquiries.add(inquiry);
    await this.seams.probe(enode, options.signal).finally(() => this.inquiries.delete(inquiry));
    // A probe succeeds only once the node has been heard.
    const answer = inquiry.answer as Hello | Cause;
    if ('id' in answer) return answer;
    throw new PeerbusError('REFUSED', `The node gave no valid Hello (${answer.code}: ${answer.message})`, {
      cause: answer,
    });
  }
}

/** On a native link such a message costs only itself. Ethereum's clients take it for a breach, and so does this one. */
function dropSenderOfGarbage({ peer, direction, name, code }: DropEvent): void {
  if (code !== 'DECODE_FAILED' || direction !== 'in' || !peer.address.startsWith(PREFIX)) return;
  peer.abort({ code: 'PROTOCOL_ERROR', message: `The peer sent a '${name}' that will not decode.` });
}
