import { peerbus } from '#proto/quota';
import { message, type Priority, protobuf, type RequestType, request } from '../../src/core.js';

/** The generated protobuf types. */
export import wire = peerbus.quota;

/** The name that the plugin announces. */
export const NAME = 'quota';
export const MAX_PRICES = 256;
/** The most that a buffer, a rate or a price can be. */
export const MAX_AMOUNT = 2 ** 32 - 1;
/** Room for a name of 256 characters and two numbers. */
const MAX_PRICE_SIZE = 800;

export const Announcement = message(`${NAME}/terms`, protobuf(wire.Terms), {
  priority: 'high',
  maxSize: MAX_PRICES * MAX_PRICE_SIZE,
});

function barrierOn(priority: Priority): RequestType<wire.Barrier.$Properties, wire.Report.$Properties> {
  return request(`${NAME}/level`, protobuf(wire.Barrier), protobuf(wire.Report), { priority, maxSize: 64 });
}

/** One type, as it travels on each lane. */
export const BARRIERS = { high: barrierOn('high'), normal: barrierOn('normal'), low: barrierOn('low') };
