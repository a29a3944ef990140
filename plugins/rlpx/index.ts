import { inject, LocalNode, plugin } from '../../src/core.js';
import { Capabilities, type Capability } from './capabilities.js';
import { SCHEME } from './enode.js';
import { EnodeIdentity } from './enode-identity.js';

export type { Capability, CapabilityId } from './capabilities.js';
export { type Enode, formatEnode, parseEnode } from './enode.js';
export { EnodeIdentity, type EnodeIdentityOptions } from './enode-identity.js';
export { keccak256 } from './keccak.js';
export { type RlpOptions, rlp } from './rlp.js';
export type { RlpItem, RlpOptional, RlpSchema, RlpValue } from './rlp-schemas.js';
export { recoverPublicKey } from './secp256k1.js';

/** Ethereum's RLPx, for `enode://` addresses. */
@plugin()
export class Rlpx {
  private readonly node = inject(LocalNode);
  private readonly identity = inject(EnodeIdentity);
  private readonly capabilities = new Capabilities();

  /** What RLPx peers know this node as. */
  get id(): string {
    return this.identity.id;
  }

  /** The first `enode://` of `node.addresses`, if the node listens on one. */
  get enode(): string | undefined {
    return this.node.addresses.find((address) => address.startsWith(`${SCHEME}://`));
  }

  /** Offers one version of a sub-protocol to the peers that connect from now on. Call it in a constructor. */
  addCapability(capability: Capability): void {
    this.capabilities.add(capability);
  }
}
