/**
 * Small parts that several plugins share. They are built on the public API alone, and are internal: no promise to
 * users. The default plugins do without them, so that a bare node loads none.
 */

export { abortable, abortError } from './abort.js';
export { attempt, tryDecode } from './attempt.js';
export { Backoff } from './backoff.js';
export { equalBytes } from './bytes.js';
export { errnoOf, hasCode, messageOf } from './errors.js';
export { isIpv6, publicSubnetOf, subnetOf } from './ip.js';
export { entriesOf } from './list.js';
export { RecentMap } from './recent-map.js';
export { dialUdpHost, endpointToBind } from './udp-host.js';
export { quoted, shortId } from './wording.js';
