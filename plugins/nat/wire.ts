import { peerbus } from '#proto/nat';
import { protobuf, request } from '../../src/core.js';

/** The name that the plugin announces. */
export const NAME = 'nat';

/** How long a dial-back may take. It leaves room for one lost packet, and for a handshake across the world. */
export const DIAL_BACK_TIME = 3000;

const wire = peerbus.nat;
const OPTIONS = { maxSize: 128, relay: false };

export const { Outcome } = wire.DialedBack;
export type DialBackRequest = peerbus.nat.DialBack.$Properties;

export const Observe = request(`${NAME}/observe`, protobuf(wire.Observe), protobuf(wire.Observed), {
  ...OPTIONS,
  timeout: 2000,
});

export const DialBack = request(`${NAME}/dial-back`, protobuf(wire.DialBack), protobuf(wire.DialedBack), {
  ...OPTIONS,
  timeout: DIAL_BACK_TIME + 2000,
});
