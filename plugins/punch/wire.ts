import { peerbus } from '#proto/punch';
import { message, protobuf, request } from '../../src/core.js';

/** The generated protobuf types. */
export import wire = peerbus.punch;

/** The name that the plugin announces. */
export const NAME = 'punch';

/** On one lane, so that they keep their order, and the quickest, since their timing counts. */
const OPTIONS = { priority: 'high', maxSize: 8192 } as const;

export const Begin = message(`${NAME}/begin`, protobuf(wire.Begin), OPTIONS);
export const Addresses = request(`${NAME}/addresses`, protobuf(wire.Addresses), protobuf(wire.Addresses), OPTIONS);
export const Ports = request(`${NAME}/ports`, protobuf(wire.Ports), protobuf(wire.Ports), OPTIONS);
export const Go = message(`${NAME}/go`, protobuf(wire.Go), OPTIONS);
