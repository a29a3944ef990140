import fc from 'fast-check';
import { parseAddress } from 'peerbus';
import { expect, test } from 'vitest';
import { allowsOrigin, forwardedIp, remoteOf } from '../../plugins/websocket/visitors.js';
import { runs } from '../support/fuzz.js';

const RUNS = runs(300);
const ip = fc.oneof(fc.ipV4(), fc.ipV6());

test('nothing that a client puts in X-Forwarded-For hides the IP that the proxy added', () => {
  const property = fc.property(fc.string(), ip, fc.boolean(), (claimed, seen, withPort) => {
    const entry = withPort ? `${seen.includes(':') ? `[${seen}]` : seen}:443` : seen;
    expect(forwardedIp(`${claimed}, ${entry}, 10.0.0.1`, 2)).toBe(seen);
  });
  fc.assert(property, RUNS);
});

test('any header gives an IP that makes an address, or none', () => {
  const property = fc.property(fc.oneof(fc.string(), ip, fc.ipV4Extended()), (header) => {
    const found = forwardedIp(header, 1);
    if (found !== undefined) expect(parseAddress(remoteOf('ws', { remotePort: 1 }, found)).port).toBe(1);
  });
  fc.assert(property, RUNS);
});

test('no site with a name, and no stray text, passes as a page of this machine', () => {
  const property = fc.property(fc.oneof(fc.string(), fc.webUrl()), (origin) => {
    expect(allowsOrigin(origin, '127.0.0.1', undefined)).toBe(false);
  });
  fc.assert(property, RUNS);
});
