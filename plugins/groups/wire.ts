import { peerbus } from '#proto/groups';
import { type MessageType, message, protobuf, type RequestType, request, type Type } from '../../src/core.js';

/** The generated protobuf types. */
export import wire = peerbus.groups;

export type Envelope = wire.Envelope.$Properties;
export type Answer = wire.Answer.$Properties;

/** The name that the plugin announces. */
export const NAME = 'groups';
/** Room for what surrounds a value: two names of 256 characters, and a fingerprint. */
const OVERHEAD = 2048;

export const Presence = message(`${NAME}/presence`, protobuf(wire.Presence), { priority: 'high', maxSize: OVERHEAD });

const ENVELOPE = protobuf(wire.Envelope);
const ANSWER = protobuf(wire.Answer);

/** The types that carry a group's messages, in each of the ways in which a type can travel. */
export class Carriers {
  private readonly made = new Map<string, { message: MessageType<Envelope>; round: RequestType<Envelope, Answer> }>();

  /** @param maxSize Of a carried value. */
  constructor(readonly maxSize: number) {}

  like({ priority, compress, relay }: Pick<Type, 'priority' | 'compress' | 'relay'>): {
    message: MessageType<Envelope>;
    round: RequestType<Envelope, Answer>;
  } {
    const key = `${priority} ${compress} ${relay}`;
    const options = { priority, compress, relay, maxSize: this.maxSize + OVERHEAD };
    const carriers = this.made.get(key) ?? {
      message: message(`${NAME}/message`, ENVELOPE, options),
      round: request(`${NAME}/round`, ENVELOPE, ANSWER, options),
    };
    this.made.set(key, carriers);
    return carriers;
  }
}
