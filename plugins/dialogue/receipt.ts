import { bytesToHex } from '@noble/hashes/utils.js';
import {
  type Cryptography,
  checkOptions,
  concat,
  Identity,
  PeerbusError,
  rules,
  systemServices,
} from '../../src/core.js';
import { equalBytes } from '../primitives/index.js';
import { type DialogueType, type Machine, machineOf, quoted, type Side, type Step } from './definition.js';
import type { DialogueSpec, Taken } from './spec.js';
import { type Entry, NO_BODY, Transcript } from './transcript.js';
import { EMPTY, NONCE_SIZE, wire } from './wire.js';

const VERSION = 1;
const DOMAIN = 'dialogue/receipt/1';
const HASH_SIZE = 32;
const SIDES = [0, 1] as const;

/** What a receipt says of a body. */
export interface BodySummary {
  readonly size: number;
  /** Its SHA-256, in hex. */
  readonly hash: string;
}

/** What both ends have signed. */
export interface Receipt<S extends DialogueSpec = DialogueSpec> {
  /** The form to store, and to give to `verifyReceipt`. */
  readonly bytes: Uint8Array;
  /** The transcript's hash in hex. No other receipt has it. */
  readonly hash: string;
  readonly network: string;
  /** The id of each role. */
  readonly parties: Readonly<Record<S['roles'][number], string>>;
  /** Every step from the start. The last is the receipt's own. */
  readonly steps: readonly Taken<S, keyof S['steps'], BodySummary>[];
}

/** Options of `verifyReceipt`. */
export interface VerifyOptions {
  /** The network on which it must have been signed. Default `'default'`. */
  readonly network?: string | undefined;
}

/**
 * Checks a stored receipt against its dialogue's definition. It needs no node. Throws `BAD_RECEIPT` or
 * `FORMAT_TOO_NEW`.
 */
export function verifyReceipt<S extends DialogueSpec>(
  type: DialogueType<S>,
  bytes: Uint8Array,
  options: VerifyOptions = {},
): Receipt<S> {
  checkOptions('verifyReceipt()', options, { network: rules.string });
  const { cryptography, random } = systemServices();
  // Checking uses only the identity's network, so any key serves.
  const identity = new Identity(cryptography, random.bytes(32), options.network ?? 'default');
  return new Notary(identity, cryptography).verify(machineOf(type, 'verifyReceipt()'), bytes);
}

/** Makes and checks the signatures of receipts, on its identity's network. */
export class Notary {
  constructor(
    private readonly identity: Identity,
    private readonly cryptography: Cryptography,
  ) {}

  /** This node's signature, as `side`, of the transcript with the receipt `step` added. */
  sign(transcript: Transcript, step: Step, side: Side): Uint8Array {
    return this.identity.sign(DOMAIN, signedPart(transcript.hashWith(entryOf(step)), side));
  }

  /** Throws unless that is what `sign` gives at the other end. */
  check(transcript: Transcript, step: Step, side: Side, signature: Uint8Array): void {
    this.checkSignature(transcript.parties[side].id, transcript.hashWith(entryOf(step)), side, signature);
  }

  /** The receipt of a transcript that ends in a receipt's entry. */
  issue<S extends DialogueSpec>(machine: Machine, transcript: Transcript, signatures: Uint8Array[]): Receipt<S> {
    const { fingerprint, entries } = transcript;
    const parties = transcript.parties.map((party, side) => ({ ...party, signature: signatures[side] ?? EMPTY }));
    const stored = { version: VERSION, network: this.identity.network, fingerprint, parties, entries };
    return this.describe(machine, transcript, wire.Receipt.encode(stored).finish());
  }

  verify<S extends DialogueSpec>(machine: Machine, bytes: Uint8Array): Receipt<S> {
    const { version, network, fingerprint, parties, entries } = decode(bytes);
    if (version > VERSION) {
      const problem = `The receipt has version ${version}, and this release reads version ${VERSION}`;
      throw new PeerbusError('FORMAT_TOO_NEW', `${problem}. Keep it, and upgrade peerbus.`);
    }
    if (version !== VERSION) throw bad('it has no version');
    if (network !== this.identity.network) {
      throw bad(`it is of the network ${quoted(network)}, not ${quoted(this.identity.network)}`);
    }
    const [opener, responder, ...others] = parties.map((party) => new wire.Party(party));
    const fresh = opener?.nonce.length === NONCE_SIZE && responder?.nonce.length === NONCE_SIZE;
    if (!fresh || others.length > 0) throw bad('it does not have two parties');
    const both = [opener, responder] as const;
    const transcript = new Transcript(this.cryptography, machine, both);
    if (!equalBytes(fingerprint, transcript.fingerprint))
      throw bad(`it is not of this definition of ${quoted(machine.name)}`);

    replay(machine, transcript, entries);
    for (const side of SIDES) this.checkSignature(both[side].id, transcript.hash, side, both[side].signature);
    return this.describe(machine, transcript, bytes);
  }

  private checkSignature(id: string, hash: Uint8Array, side: Side, signature: Uint8Array): void {
    if (this.identity.verify(id, DOMAIN, signedPart(hash, side), signature)) return;
    throw bad(`the signature of the ${side === 0 ? 'opener' : 'responder'} does not hold`);
  }

  private describe<S extends DialogueSpec>(machine: Machine, transcript: Transcript, bytes: Uint8Array): Receipt<S> {
    const steps = transcript.entries.map((entry) => summaryOf(machine, entry));
    const parties = Object.fromEntries(SIDES.map((side) => [machine.roles[side], transcript.parties[side].id]));
    const { network } = this.identity;
    const receipt = { bytes: new Uint8Array(bytes), hash: bytesToHex(transcript.hash), network, parties, steps };
    // The machine was made from `S`, and each value was decoded by its own step's type.
    return receipt as unknown as Receipt<S>;
  }
}

/** What a receipt adds to the transcript. */
export function entryOf(step: Step): Entry {
  return { step: step.name, value: EMPTY, ...NO_BODY };
}

/** The side is signed too, so that neither signature can stand for the other. */
function signedPart(hash: Uint8Array, side: Side): Uint8Array {
  return concat([Uint8Array.of(side), hash]);
}

/** Adds the entries to the transcript, if the machine allows them. */
function replay(machine: Machine, transcript: Transcript, entries: wire.Entry.$Properties[]): void {
  let state = machine.start;
  let step: Step | undefined;
  for (const entry of entries) {
    const { step: name, value, bodyHash, bodySize } = new wire.Entry(entry);
    step = state.steps.get(name);
    if (!step) throw bad(`it has the step ${quoted(name)} in the state ${quoted(state.name)}`);
    const sized = Number.isSafeInteger(bodySize) && bodySize >= 0 && bodySize <= (step.body ? step.maxBodySize : 0);
    if (!sized || bodyHash.length !== (step.body ? HASH_SIZE : 0)) throw bad(`the body of ${quoted(name)} is invalid`);
    transcript.add({ step: name, value: new Uint8Array(value), bodyHash: new Uint8Array(bodyHash), bodySize });
    state = step.to;
  }
  if (!step || step.type) throw bad('its last step is no receipt');
}

function summaryOf(machine: Machine, { step, value, bodyHash, bodySize }: Entry): object {
  const body = bodyHash.length > 0 ? { size: bodySize, hash: bytesToHex(bodyHash) } : undefined;
  try {
    // A codec may return a view of what it is given, which a later receipt still needs.
    return { step, value: machine.steps.get(step)?.type?.codec.decode(new Uint8Array(value)), body };
  } catch {
    throw bad(`the value of ${quoted(step)} does not fit its type`);
  }
}

function decode(bytes: Uint8Array): wire.Receipt {
  if (!(bytes instanceof Uint8Array)) throw bad("it is no Uint8Array. Pass the receipt's 'bytes'");
  try {
    return wire.Receipt.decode(bytes);
  } catch {
    throw bad('it is malformed');
  }
}

function bad(problem: string): PeerbusError {
  return new PeerbusError('BAD_RECEIPT', `The receipt is invalid: ${problem}.`);
}
