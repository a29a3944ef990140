import fc from 'fast-check';
import { expect, test } from 'vitest';
import { gatewaysInNetstat, gatewaysInProc, routeTo } from '../../plugins/nat/mapping/routes.js';
import { settingsOf } from '../../plugins/nat/options.js';
import { RateLimit } from '../../plugins/nat/rate-limit.js';

test('a rate limit allows its burst, and in no stretch of time more than its rate on top', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(150), { minLength: 3, maxLength: 60 }), (pauses) => {
      let now = 0;
      const limit = new RateLimit({ now: () => now }, 3, 100);
      const times = pauses.flatMap((pause) => {
        now += pause;
        return limit.take('key') ? [now] : [];
      });
      expect(times.length).toBeGreaterThanOrEqual(3);
      for (const [from, start] of times.entries()) {
        for (const [count, end] of times.slice(from).entries()) expect(count).toBeLessThan(3 + (end - start) / 100);
      }
    }),
    { seed: 1, numRuns: 50 },
  );
});

test('a full rate limit refuses new keys, and forgets none that is in debt', () => {
  let now = 0;
  const limit = new RateLimit({ now: () => now }, 1, 100);
  const taken = Array.from({ length: 2000 }, (_, key) => limit.take(`${key}`));
  expect(taken.filter(Boolean)).toHaveLength(1024);
  expect(limit.take('0')).toBe(false);
  now = 100;
  expect(limit.take('new')).toBe(true);
});

test('default gateways are read from the routing tables of each system', () => {
  const proc = [
    'Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask\t\tMTU\tWindow\tIRTT',
    'wlan0\t00000000\t0101A8C0\t0003\t0\t0\t600\t00000000\t0\t0\t0',
    'tun0\t00000000\t0100080A\t0003\t0\t0\t0\t00000080\t0\t0\t0',
    'ppp0\t00000000\t00000000\t0001\t0\t0\t50\t00000000\t0\t0\t0',
    'eth0\t00000000\t0100000A\t0003\t0\t0\t100\t00000000\t0\t0\t0',
  ];
  expect(gatewaysInProc(`${proc.join('\n')}\n`)).toEqual(['10.0.0.1', '192.168.1.1']);
  expect(
    gatewaysInNetstat('default  link#17  UCSg  utun3\ndefault  10.0.0.1  UGScg  en0\ndefault  fe80::1%en0  UGc'),
  ).toEqual(['10.0.0.1']);
  expect(
    gatewaysInNetstat('  0.0.0.0  0.0.0.0  10.0.0.1  10.0.0.7  25\r\n  127.0.0.0  255.0.0.0  On-link\r\n'),
  ).toEqual(['10.0.0.1']);
  expect(routeTo('192.168.1.1', ['172.17.0.1', '192.168.0.7', '192.168.1.7'])?.local).toBe('192.168.1.7');
});

test('STUN servers are read as people write them, and there are none by default', () => {
  expect(settingsOf({}).stun).toEqual([]);
  expect(
    settingsOf({ stun: ['Stun.example.org', ' stun:192.0.2.1:19302', '[2001:db8::1]:1', 'stun:3479'] }).stun,
  ).toEqual([
    { host: 'stun.example.org', port: 3478 },
    { host: '192.0.2.1', port: 19_302 },
    { host: '2001:db8::1', port: 1 },
    { host: 'stun', port: 3479 },
  ]);
  const bad = [
    { stun: '' },
    { stun: 'turn:example.org' },
    { stun: 'a:0' },
    { stun: 'a/b' },
    { gateway: 'router' },
    { lease: 60 },
  ];
  for (const options of bad) expect(() => settingsOf(options)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
});
