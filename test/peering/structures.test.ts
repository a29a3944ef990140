import fc from 'fast-check';
import { Random } from 'peerbus';
import { parseTargets } from 'peerbus/peering';
import { expect, test } from 'vitest';
import { IpFilter, ipOf } from '../../plugins/peering/ip-filter.js';
import { findSlot, inboundSlots, type Occupant } from '../../plugins/peering/slots.js';
import { Backoff } from '../../plugins/primitives/index.js';

const SEEDED = { seed: 4, numRuns: 300 };

const dotted = (ip: number) => [24, 16, 8, 0].map((shift) => (ip >>> shift) & 255).join('.');

test('a range holds exactly the addresses that share its prefix, however either is spelt', () => {
  const ip = fc.integer({ min: 0, max: 2 ** 32 - 1 });
  const property = fc.property(ip, fc.nat(31), fc.nat(32), (base, flipped, bits) => {
    const other = dotted(base ^ (1 << (31 - flipped)));
    for (const range of [`${dotted(base)}/${bits}`, `::ffff:${dotted(base)}/${96 + bits}`]) {
      for (const host of [other, `::ffff:${other}`]) {
        expect(new IpFilter(range).passes(ipOf(host))).toBe(flipped >= bits);
        expect(new IpFilter(undefined, range).passes(ipOf(host))).toBe(flipped < bits);
      }
    }
  });
  fc.assert(property, SEEDED);
});

test('IPv6 ranges, zones, odd spellings and peers with no IP are judged', () => {
  const filter = new IpFilter('fd00::/8, [::1] fe80::/10 127.0.0.0/8', ['fd00:bad::/32', '127.0.0.1']);
  const hosts = ['fd00::1', '::1', 'fe80::1%eth0', '127.0.0.2', 'fd00:bad::1', '2001:db8::1', '2130706433', 'name'];
  expect(hosts.filter((host) => filter.passes(ipOf(host)))).toEqual(hosts.slice(0, 4));
  expect(new IpFilter(undefined, '0.0.0.0/0').passes(undefined)).toBe(true);
});

test('a list means the same with any blanks, separators and repeats', () => {
  const entry = fc.tuple(fc.constantFrom('', 'aa@', 'bb@'), fc.nat(3)).map(([id, n]) => `x://${id}10.0.0.${n}:1`);
  const property = fc.property(fc.array(entry), fc.constantFrom(',', ' ', ' , ', '\n', ',,\t'), (entries, gap) => {
    const targets = parseTargets(entries);
    expect(parseTargets(gap + [...entries, ...entries].join(gap) + gap)).toEqual(targets);
    expect(targets.flatMap(({ addresses }) => addresses).sort()).toEqual([...new Set(entries)].sort());
    expect(targets.filter(({ id }) => id === 'aa').length).toBeLessThan(2);
  });
  fc.assert(property, SEEDED);
});

test('back-off doubles to its cap, and jitter takes off at most half', () => {
  const property = fc.property(fc.nat(255), fc.integer({ min: 1, max: 1e5 }), (byte, cap) => {
    class Fixed extends Random {
      bytes = (length: number) => new Uint8Array(length).fill(byte);
    }
    const backoff = new Backoff(new Fixed(), 100, cap);
    for (const round of [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 0, 1]) {
      if (round === 0) backoff.reset();
      expect(backoff.next() / Math.min(cap, 100 * 2 ** round)).toBeCloseTo(1 - byte / 255 / 2);
    }
  });
  fc.assert(property, SEEDED);
});

test('under any arrivals the slots stay within their shares, and a favoured peer always gets one', () => {
  const arrival = fc.record({
    inbound: fc.boolean(),
    favoured: fc.nat(9).map((n) => n === 0),
    chosen: fc.nat(9).map((n) => n === 0),
    held: fc.boolean(),
    age: fc.nat(15_000),
    rating: fc.nat(2),
    subnet: fc.constantFrom('a', 'b', undefined),
    peer: fc.record({ stats: fc.record({ messagesReceived: fc.nat(5) }) }),
  });
  const arrivals = fc.array(arrival, { minLength: 30, maxLength: 60 });
  const property = fc.property(fc.nat(12), fc.nat(4), fc.nat(4), arrivals, (total, wish, quarters, all) => {
    const plan = { total, reserved: Math.min(total, wish), outboundShare: quarters / 4 };
    let seated: Occupant[] = [];
    for (const newcomer of all) {
      const slot = findSlot(plan, newcomer, seated);
      if (slot === 'none') {
        if (newcomer.favoured) expect(seated.filter(({ favoured }) => favoured)).toHaveLength(total);
        continue;
      }
      if (slot !== 'free') expect(slot.favoured).toBe(false);
      if (slot !== 'free' && !newcomer.favoured) expect(slot.chosen || (slot.held && !slot.inbound)).toBe(false);
      seated = [...seated.filter((each) => each !== slot), newcomer];
      const ordinary = seated.filter(({ favoured }) => !favoured);
      const inboundLimit = inboundSlots(total - plan.reserved, plan.outboundShare);
      expect(seated.length).toBeLessThanOrEqual(total);
      expect(ordinary.length).toBeLessThanOrEqual(total - plan.reserved);
      expect(ordinary.filter(({ inbound }) => inbound).length).toBeLessThanOrEqual(inboundLimit);
    }
  });
  fc.assert(property, SEEDED);
});

test('a list that is missing is an error, and not an empty list', () => {
  expect(() => parseTargets(undefined)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
});
