import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { peerbus } from '#proto/seal';
import {
  type Aead,
  Cryptography,
  checkOptions,
  concat,
  Identity,
  inject,
  PeerbusError,
  parseId,
  plugin,
  Random,
  rules,
  Seams,
  type Type,
} from '../../src/core.js';
import { quoted } from '../primitives/index.js';

const { Sealed, Content, Letter } = peerbus.seal;

const VERSION = 1;
const KEY_DOMAIN = 'seal/key/1';
const AUTHOR_DOMAIN = 'seal/author/1';
const KEY_SIZE = 32;
/** Each key encrypts once, so the nonce need not vary. */
const NONCE = new Uint8Array(12);

/** Options of `seal`. */
export interface SealOptions {
  /** Leaves out this node's id and signature. Default `false`. */
  readonly anonymous?: boolean | undefined;
}

/** What was sealed. */
export interface Opened<T> {
  readonly value: T;
  /** The proven id of the node that sealed it for this one, unless that stayed anonymous. */
  readonly author: string | undefined;
}

/** Encrypts a value to a node id. The result shows neither its type, nor who it is from, nor whom it is for. */
@plugin()
export class Seal {
  private readonly identity = inject(Identity);
  private readonly cryptography = inject(Cryptography);
  private readonly random = inject(Random);
  private readonly seams = inject(Seams);

  /** Bytes that only the node `id` can open. It need not be connected, or even running. */
  seal<T>(id: string, type: Type<T>, value: NoInfer<T>, options: SealOptions = {}): Uint8Array {
    checkOptions('seal()', options, { anonymous: rules.boolean });
    const { identity } = this;
    const recipient = parseId(String(id)) ?? id;
    const ephemeral = new Identity(this.cryptography, this.random.bytes(KEY_SIZE), identity.network);
    const cipher = this.cryptography.aead(ephemeral.agree(recipient, KEY_DOMAIN));

    const named = typeof type.name === 'string' ? { name: type.name } : { opcode: type.name };
    const letter = Letter.encode({ ...named, codec: type.codec.name, value: this.seams.encode(type, value) }).finish();
    const signed = signedPart(recipient, ephemeral.publicKey, letter);
    const proof = options.anonymous
      ? {}
      : { author: identity.publicKey, signature: identity.sign(AUTHOR_DOMAIN, signed) };
    const ciphertext = concat(cipher.seal(NONCE, [Content.encode({ letter, ...proof }).finish()]));
    return new Uint8Array(Sealed.encode({ version: VERSION, ephemeral: ephemeral.publicKey, ciphertext }).finish());
  }

  /**
   * Opens what was sealed for this node. Gives `undefined` for what was sealed for another, or altered on its way.
   * Throws `BAD_SEAL` for what is no sealed value, has another type or a forged author, and as a handler's codec would.
   * One of a later version is `FORMAT_TOO_NEW`.
   */
  open<T>(type: Type<T>, sealed: Uint8Array): Opened<T> | undefined {
    const { version, ephemeral, ciphertext } = parse(Sealed, sealed);
    if (version > VERSION) {
      const problem = `The sealed value has version ${version}, and this release reads version ${VERSION}`;
      throw new PeerbusError('FORMAT_TOO_NEW', `${problem}. Keep it, and upgrade peerbus.`);
    }
    if (version !== VERSION) throw bad('it has no version');
    const plaintext = this.cipherFor(ephemeral).open(NONCE, [ciphertext]);
    if (!plaintext) return undefined;

    const content = parse(Content, concat(plaintext));
    const author = content.author.length > 0 ? bytesToHex(content.author) : undefined;
    const signed = signedPart(this.identity.id, ephemeral, content.letter);
    if (author !== undefined && !this.identity.verify(author, AUTHOR_DOMAIN, signed, content.signature)) {
      throw bad("its author's signature does not hold");
    }
    const letter = parse(Letter, content.letter);
    const name = letter.name || letter.opcode;
    if (name !== type.name) throw bad(`it holds ${quoted(name)}, not ${quoted(type.name)}`);
    return { value: this.seams.decode(type, new Uint8Array(letter.value), letter.codec, author), author };
  }

  private cipherFor(ephemeral: Uint8Array): Aead {
    try {
      return this.cryptography.aead(this.identity.agree(bytesToHex(ephemeral), KEY_DOMAIN));
    } catch {
      throw bad('it has no valid key');
    }
  }
}

/** The signature names the recipient, who therefore cannot seal it again for a third node in the author's name. */
function signedPart(recipient: string, ephemeral: Uint8Array, letter: Uint8Array): Uint8Array {
  return concat([hexToBytes(recipient), ephemeral, letter]);
}

function parse<T>(type: { decode(bytes: Uint8Array): T }, bytes: Uint8Array): T {
  try {
    return type.decode(bytes);
  } catch {
    throw bad('it is malformed');
  }
}

function bad(problem: string): PeerbusError {
  return new PeerbusError('BAD_SEAL', `The sealed value cannot be opened: ${problem}.`);
}
