import ipaddr from 'ipaddr.js';

export type Family = 4 | 6;

/** Of an IP address. */
export function familyOf(host: string): Family {
  return host.includes(':') ? 6 : 4;
}

export function isIp(host: string): boolean {
  return ipaddr.IPv4.isValidFourPartDecimal(host) || ipaddr.IPv6.isValid(host);
}

export function ipToBytes(host: string): Uint8Array {
  return Uint8Array.from(ipaddr.parse(host).toByteArray());
}

/** The canonical text of 4 or 16 bytes, in which an IPv4-mapped address is IPv4. Other lengths have none. */
export function ipFromBytes(bytes: Uint8Array): string | undefined {
  if (bytes.length === 4) return bytes.join('.');
  return bytes.length === 16 ? canonical(ipaddr.fromByteArray([...bytes]).toString()) : undefined;
}

/** One text for each IP address. The zone goes: the library throws on one like `%br-1`. */
export function canonical(host: string): string {
  return familyOf(host) === 4 ? host : ipaddr.process(host.replace(/%.*/s, '')).toString();
}
