import { scopeOf } from '../../src/core.js';
import { type Enode, parseEnode } from '../rlpx/index.js';
import { inTime } from './dns.js';
import type { Enr } from './enr.js';
import { canonical, isIp } from './ip.js';
import type { Services } from './services.js';
import type { Sockets } from './sockets.js';

/** A node with an IP address that the sockets reach in place of its host name. The name is looked up every time. */
export async function resolved(services: Services, sockets: Sockets, node: Enode): Promise<Enode> {
  if (isIp(node.host)) return node;
  const found = await inTime(services, () => services.settings.dns.lookup(node.host, { all: true }));
  const host = found.find(({ address }) => sockets.reaches(address))?.address;
  if (host === undefined) throw new Error(`${node.host} has no address of an IP version that discovery listens on`);
  return { ...node, host: canonical(host) };
}

/** Where a listed record says that its node is, by IPv4 and then by IPv6. */
export function placesIn(record: Enr): Enode[] {
  const urls = [record.enodeOf(4), record.enodeOf(6)].filter((url) => url !== undefined);
  return urls.map(parseEnode).filter(({ host }) => scopeOf(host) !== 'reserved');
}
