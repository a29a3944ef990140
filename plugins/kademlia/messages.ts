import { peerbus } from '#proto/kademlia';
import { protobuf, request } from '../../src/core.js';
import { MAX_K, MAX_VALUE_SIZE } from './options.js';

/** The generated protobuf types. */
export import wire = peerbus.kademlia;

/** The name that the plugin announces. */
export const NAME = 'kademlia';

/** The largest signed record. */
export const MAX_RECORD_SIZE = 1024;
/** The most bytes of signed values in one reply. */
export const MAX_VALUES_SIZE = 256 * 1024;
/** Room for what surrounds a record or a value. */
const OVERHEAD = 1024;

/** What each offence costs its sender. An honest node commits none of them, and 100 points is a ban. */
export const PENALTY = { forged: 50, malformed: 25, flood: 1 } as const;

/** For values that only this plugin builds. */
const UNCHECKED = { check: false };

export const Meet = request(`${NAME}/meet`, protobuf(wire.Meet, UNCHECKED), protobuf(wire.Meet, UNCHECKED), {
  maxSize: MAX_RECORD_SIZE + OVERHEAD,
});

export const Find = request(`${NAME}/find`, protobuf(wire.Find, UNCHECKED), protobuf(wire.Found, UNCHECKED), {
  maxSize: MAX_K * MAX_RECORD_SIZE + MAX_VALUES_SIZE + OVERHEAD,
});

export const Put = request(`${NAME}/put`, protobuf(wire.Put), protobuf(wire.Receipt), {
  maxSize: MAX_VALUE_SIZE + OVERHEAD,
  priority: 'low',
});
