import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readPmpReply } from '../../plugins/nat/mapping/nat-pmp.js';
import { locationIn, servicesIn } from '../../plugins/nat/mapping/upnp-text.js';
import { decodeBinding, encodeBinding } from '../../plugins/nat/stun.js';
import { runs } from '../support/fuzz.js';

const RUNS = runs(300);
const ids = fc.uint8Array({ minLength: 12, maxLength: 12 });

test('a STUN message survives the codec', () => {
  const endpoints = fc.record({ host: fc.ipV4(), port: fc.nat(65_535) });
  const kinds = fc.constantFrom('request' as const, 'indication' as const, 'success' as const);
  fc.assert(
    fc.property(fc.record({ kind: kinds, id: ids, mapped: fc.option(endpoints, { nil: undefined }) }), (binding) => {
      expect(decodeBinding(encodeBinding(binding))).toEqual(binding);
    }),
    RUNS,
  );
});

test('any attributes behind a STUN header are read or refused', () => {
  const attribute = fc
    .tuple(fc.constantFrom([0, 0x20], [0x80, 0x28], [0, 1]), fc.nat(24), fc.nat(3), fc.uint8Array({ maxLength: 22 }))
    .map(([type, size, family, rest]) => [...type, 0, size, 0, family, ...rest]);
  fc.assert(
    fc.property(ids, fc.array(attribute, { maxLength: 3 }), (id, attributes) => {
      const body = attributes.flat();
      body.length -= body.length % 4;
      const binding = decodeBinding(Uint8Array.of(1, 1, 0, body.length, 0x21, 0x12, 0xa4, 0x42, ...id, ...body));
      if (binding) expect(binding).toMatchObject({ kind: 'success', id });
    }),
    RUNS,
  );
});

test('any bytes from a NAT-PMP gateway are a grant only if they are whole, and about the port that was asked', () => {
  const request = Uint8Array.of(0, 2, 0, 0, 0, 1, 0, 1, 0, 0, 0, 60);
  const tails = fc.array(fc.nat(1), { maxLength: 16 });
  fc.assert(
    fc.property(
      fc.oneof(
        fc.uint8Array(),
        tails.map((tail) => Uint8Array.of(0, 130, 0, ...tail)),
      ),
      (bytes) => {
        if (readPmpReply(request, bytes)?.result !== 0) return;
        expect(bytes.length).toBeGreaterThanOrEqual(16);
        expect([bytes[8], bytes[9]]).toEqual([0, 1]);
      },
    ),
    RUNS,
  );
});

test('no text from a UPnP gateway leads to another host', () => {
  const pieces = fc.constantFrom('http://', 'https://', '//', '\\', '192.168.1.1', '192.168.1.9', '@', ':80', '/', '#');
  const urls = fc
    .array(fc.oneof({ arbitrary: pieces, weight: 5 }, fc.string()), { maxLength: 5 })
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(urls, urls, (url, base) => {
      const type = '<serviceType>urn:schemas-upnp-org:service:WANIPConnection:1</serviceType>';
      const description = `<URLBase>${base}</URLBase><service>${type}<controlURL>${url}</controlURL></service>`;
      const found = servicesIn(description, new URL('http://192.168.1.1:5000/root.xml')).map(({ control }) => control);
      for (const each of [...found, locationIn(`HTTP/1.1 200 OK\r\nLocation: ${url}\r\n`, '192.168.1.1')]) {
        if (each) expect([each.protocol, each.hostname]).toEqual(['http:', '192.168.1.1']);
      }
    }),
    RUNS,
  );
});
