import {
  bytes,
  type Codec,
  type Context,
  json,
  type MessageType,
  message,
  msgpack,
  PeerbusError,
  printable,
  type Seams,
  type Type,
  type TypeName,
  text,
} from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import { reasonOf } from './failures.js';
import { fromJson, toJson } from './json.js';

const OPCODE = /^[1-9]\d{3,9}$/;

/** The codecs that need no definition, by name. */
const CODECS = new Map<string, Codec<unknown>>([text(), json(), msgpack(), bytes()].map((each) => [each.name, each]));

/** A value in one of the forms in which a caller can give it. */
export type Content =
  | { readonly form: 'text'; readonly value: string }
  | { readonly form: 'json'; readonly value: unknown }
  | { readonly form: 'bytes'; readonly value: Uint8Array };

/** Gives a codec to a type that a caller knows only by name. */
export class NamedTypes {
  constructor(private readonly seams: Seams) {}

  /** A path or a command line has only strings, so digits are an opcode, unless a handler has them as its name. */
  nameOf(given: TypeName): TypeName {
    const isOpcode = typeof given === 'string' && OPCODE.test(given) && !this.seams.typeOf(given);
    return message(isOpcode ? Number(given) : given, bytes()).name;
  }

  /**
   * The encoded value, and a type that carries those bytes as the named type would.
   * @param codecName For a type that has no handler here. Default: that of the content's form.
   */
  encode(given: TypeName, content: Content, codecName: string | undefined): [MessageType<Uint8Array>, Uint8Array] {
    const name = this.nameOf(given);
    const known = this.seams.typeOf(name);
    if (known) checkPublishable(known, codecName);
    const wanted = known?.codec.name ?? codecName ?? content.form;
    const codec = known?.codec ?? CODECS.get(wanted);
    const { priority, maxSize, compress, relay, datagram } = known ?? {};
    const options = { priority, maxSize, compress, relay, datagram, gossip: true };
    const carrier = message(name, { ...bytes(), name: wanted }, options);
    if (codec) return [carrier, encodeChecked(name, codec, content)];
    if (content.form === 'bytes') return [carrier, content.value];
    const advice = `Give the encoded value as base64, or use one of: ${[...CODECS.keys()].join(', ')}`;
    throw new PeerbusError('BAD_PARAMS', `This node does not have the codec '${printable(wanted)}'. ${advice}.`);
  }

  /** A message's value; or nothing, if this node has a type of that name whose handlers would not be given it. */
  read(ctx: Context): { value: unknown } | undefined {
    const known = this.seams.typeOf(ctx.name);
    try {
      if (known) return { value: ctx.read(known) };
      return { value: (CODECS.get(ctx.codec) ?? bytes()).decode(ctx.bytes) };
    } catch {
      return known ? undefined : { value: ctx.bytes };
    }
  }
}

function checkPublishable({ name, kind, gossip, codec }: Type, codecName: string | undefined): void {
  const type = `This node has ${quoted(name)}`;
  if (kind !== 'message' || !gossip) {
    const advice = 'Only a message defined with { gossip: true } can be published';
    throw new PeerbusError('BAD_PARAMS', `${type} as a ${kind} between peers. ${advice}.`);
  }
  if (codecName !== undefined && codecName !== codec.name) {
    throw new PeerbusError('BAD_PARAMS', `${type} in ${codec.name}, not ${printable(codecName)}. Leave 'codec' out.`);
  }
}

/** It is decoded again, which applies any schema: peers would penalise this node for a value that they cannot read. */
function encodeChecked(name: TypeName, codec: Codec<unknown>, content: Content): Uint8Array {
  try {
    const encoded = content.form === 'bytes' ? content.value : codec.encode(valueFor(codec, content));
    codec.decode(encoded);
    return encoded;
  } catch (cause) {
    const problem = `The value does not fit ${quoted(name)}, which is in ${codec.name}`;
    const detail = cause instanceof PeerbusError ? `: ${reasonOf(cause)}` : '.';
    throw new PeerbusError('BAD_PARAMS', problem + detail, { cause });
  }
}

function valueFor({ name }: Codec<unknown>, content: Content): unknown {
  if (content.form !== 'text') return name === 'json' ? toJson(content.value) : content.value;
  if (name === 'text') return content.value;
  if (name === 'bytes') return text().encode(content.value);
  let parsed: unknown;
  try {
    parsed = JSON.parse(content.value);
  } catch {
    // Text that opens like a structure is a slip in its JSON, and not meant as a string.
    if (!/^\s*[[{]/.test(content.value)) return content.value;
    throw new PeerbusError('BAD_PARAMS', 'The text begins like JSON, but is not.');
  }
  return name === 'json' ? parsed : fromJson(parsed);
}
