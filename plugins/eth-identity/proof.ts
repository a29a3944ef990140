import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { peerbus } from '#proto/eth-identity';
import { RecentMap, tryDecode } from '../primitives/index.js';
import { ADDRESS_SIZE, formatEthAddress, signerOf } from './account.js';

const { Proof: Wire } = peerbus.ethidentity;

/** The most that an encoded proof may take, with room for fields to come. */
export const MAX_PROOF_SIZE = 256;
/** The last second of the year 9999. Later times have no four-digit year. */
const MAX_TIME = 253_402_300_799;
/** How many good proofs are remembered. Past it, the one used longest ago is checked again when next seen. */
const REMEMBERED = 1024;

/** What the holder of an address agrees to. Times are whole seconds since 1970. */
export interface Claim {
  readonly address: string;
  readonly id: string;
  readonly issued: number;
  readonly expires: number;
}

/** A claim whose signature holds. */
export interface Proof extends Claim {
  readonly bytes: Uint8Array;
}

/** Words, encodes and checks the proofs of one network. It keeps no time. */
export class Proofs {
  private readonly good = new RecentMap<string, Proof>(REMEMBERED);

  constructor(private readonly network: string) {}

  /** What the wallet shows and signs. The network's name is quoted, so that it cannot pass for further lines. */
  textOf({ address, id, issued, expires }: Claim): string {
    return [
      'Let this peerbus node stand for my address.',
      '',
      `Address: ${address}`,
      `Node: ${id}`,
      `Network: ${JSON.stringify(this.network)}`,
      `Issued: ${dateOf(issued)}`,
      `Expires: ${dateOf(expires)}`,
      'Version: 1',
    ].join('\n');
  }

  encode({ address, issued, expires }: Claim, signature: Uint8Array): Uint8Array {
    return new Uint8Array(Wire.encode({ address: hexToBytes(address.slice(2)), issued, expires, signature }).finish());
  }

  /** The proof in `bytes`, if it was signed for the node `id` on this network. It may have expired. */
  read(bytes: Uint8Array, id: string): Proof | undefined {
    if (bytes.length > MAX_PROOF_SIZE) return undefined;
    const key = `${id} ${bytesToHex(bytes)}`;
    const proof = this.good.get(key) ?? this.verify(new Uint8Array(bytes), id);
    if (!proof) return undefined;
    this.good.set(key, proof);
    return proof;
  }

  private verify(bytes: Uint8Array, id: string): Proof | undefined {
    const fields = tryDecode(Wire, bytes);
    if (!fields) return undefined;
    const [issued, expires] = [Number(fields.issued), Number(fields.expires)];
    if (fields.address.length !== ADDRESS_SIZE || !(issued <= expires && expires <= MAX_TIME)) return undefined;
    const proof = { address: formatEthAddress(fields.address), id, issued, expires, bytes };
    return signerOf(this.textOf(proof), fields.signature) === proof.address ? proof : undefined;
  }
}

/** Whether a proof still holds at `wall` milliseconds since 1970. */
export function isCurrent({ expires }: Proof, wall: number): boolean {
  return wall < expires * 1000;
}

function dateOf(seconds: number): string {
  return new Date(seconds * 1000).toISOString().replace('.000', '');
}
