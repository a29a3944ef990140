import ipaddr from 'ipaddr.js';
import { PeerbusError, printable } from '../../src/core.js';
import { entriesOf } from '../primitives/index.js';
import type { NodeList } from './targets.js';

type Ip = ipaddr.IPv4 | ipaddr.IPv6;
type Range = [base: Ip, bits: number];

/** The bits before the IPv4 address in `::ffff:1.2.3.4`. */
const MAPPED_PREFIX = 96;

/** The `allow` and `deny` lists. */
export class IpFilter {
  private readonly allow: Range[] | undefined;
  private readonly deny: Range[];

  constructor(allow: NodeList | undefined, deny: NodeList = []) {
    this.allow = allow === undefined ? undefined : entriesOf(allow).map((entry) => parseRange('allow', entry));
    this.deny = entriesOf(deny).map((entry) => parseRange('deny', entry));
    if (this.allow?.length === 0) {
      const problem = "The option 'allow' of Peering is empty, which would refuse every peer";
      throw new PeerbusError('BAD_OPTION', `${problem}. List a range, or leave the option out.`);
    }
  }

  /** Whether it lets everything through. */
  get isOpen(): boolean {
    return this.allow === undefined && this.deny.length === 0;
  }

  /** Without an `ip`, nothing shows that a peer is within `allow`. */
  passes(ip: Ip | undefined): boolean {
    const contains = ([base, bits]: Range): boolean => ip?.kind() === base.kind() && ip.match(base, bits);
    return !this.deny.some(contains) && (this.allow?.some(contains) ?? true);
  }
}

/** A host as an IP address, in any spelling that a resolver would read as one. */
export function ipOf(host: string): Ip | undefined {
  const [bare = ''] = host.split('%');
  return ipaddr.isValid(bare) ? ipaddr.process(bare) : undefined;
}

function parseRange(option: string, text: string): Range {
  const [, host = '', suffix] = /^\[?([^/\]]+)\]?(?:\/(\d+))?$/.exec(text) ?? [];
  if (ipaddr.IPv4.isValidFourPartDecimal(host) || ipaddr.IPv6.isValid(host)) {
    const written = ipaddr.parse(host);
    const width = written.kind() === 'ipv4' ? 32 : 128;
    const bits = suffix === undefined ? width : Number(suffix);
    const plain = ipaddr.process(host);
    const isMapped = plain.kind() !== written.kind() && bits >= MAPPED_PREFIX;
    if (bits <= width) return isMapped ? [plain, bits - MAPPED_PREFIX] : [written, bits];
  }
  const problem = `'${printable(text)}' in the option '${option}' of Peering is no IP address or CIDR range`;
  throw new PeerbusError('BAD_OPTION', `${problem}. Write it like '10.0.0.0/8', '192.0.2.7' or 'fd00::/8'.`);
}
