import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { runs } from '../support/fuzz.js';
import { DIALECTS, Path, pattern } from './path.js';

const RUNS = runs(80);
const damage = fc.record({
  pick: fc.nat(),
  changes: fc.array(fc.tuple(fc.nat(60), fc.nat(255)), { maxLength: 4 }),
  length: fc.option(fc.nat(80), { freq: 2 }),
});

describe.each(DIALECTS)('%s', (_, dialect) => {
  /** A connection in mid-transfer, and every datagram that its ends have made. */
  function underWay() {
    const datagrams: Uint8Array[] = [];
    const parse = (bytes) => datagrams.push(bytes) && dialect.parse(bytes);
    const path = new Path({ ...dialect, parse }, { loss: 0.1 });
    path.dialer.connection.write(pattern(30_000));
    path.run(60_000, () => path.listener.received > 8000);
    return { path, datagrams: [...datagrams] };
  }

  function damaged(datagrams, { pick, changes, length }) {
    const bytes = Uint8Array.from(datagrams[pick % datagrams.length]);
    for (const [at, byte] of changes) bytes[at] = byte;
    return bytes.subarray(0, length ?? bytes.length);
  }

  test("a stranger's datagram draws an answer no larger, and the answers soon stop", () => {
    const { datagrams } = underWay();
    const answer = (bytes) => {
      const packet = bytes && dialect.parse(bytes);
      return packet && (dialect.challenge(packet, 7, 1232, 0)?.datagram ?? dialect.refuse(packet));
    };
    const datagram = fc.oneof(
      fc.uint8Array({ maxLength: 1600, size: 'medium' }),
      damage.map((each) => damaged(datagrams, each)),
    );
    const property = fc.property(datagram, (bytes) => {
      expect(answer(bytes)?.length ?? 0).toBeLessThanOrEqual(bytes.length);
      expect(answer(answer(answer(bytes)))).toBeUndefined();
    });
    fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns * 5 });
  });

  test('damaged packets make neither end throw, send an oversized packet or lose its deadline', () => {
    const property = fc.property(fc.array(damage, { minLength: 1, maxLength: 20 }), (all) => {
      const { path, datagrams } = underWay();
      const ends = [path.dialer, path.listener];
      for (const each of all) {
        const packet = dialect.parse(damaged(datagrams, each));
        if (packet) ends[(each.pick >> 8) & 1].connection.receive(packet, path.now);
        path.run(5);
      }
      path.run(500);
      for (const { largest, connection } of ends) {
        expect(largest).toBeLessThanOrEqual(1232);
        if (connection.state === 'open') expect(connection.deadline).toBeLessThanOrEqual(path.now + 15_000);
      }
    });
    fc.assert(property, RUNS);
  });
});
