import { expect, test } from 'vitest';
import { flip } from '../platform/back-ends.js';
import { toHex } from '../support/vectors.js';
import { endpoint, readerOf, secured, wires } from './wire.js';

const FAILED = { code: 'HANDSHAKE_FAILED' };

/** Defines the tests that both bundled handshakes must pass. */
export function handshakeBehaviour(plugin: new () => object): void {
  test('tells each end the key of the other', async () => {
    const { dialer, listener } = await secured(plugin);
    expect(dialer.check).toHaveReturnedWith({ id: listener.id, sameNetwork: true });
    expect(listener.check).toHaveReturnedWith({ id: dialer.id, sameNetwork: true });
  });

  test('fails if the ends saw different prologues', async () => {
    const [dialer, listener] = [await endpoint(plugin), await endpoint(plugin)];
    const [a, b] = wires();
    await Promise.all([
      expect(dialer.secure(a, 'dialer', { prologue: Buffer.from('other') })).rejects.toMatchObject(FAILED),
      expect(listener.secure(b, 'listener')).rejects.toThrow(),
    ]);
  });

  test("fails when someone in the middle passes the listener's proof on, and never learns the dialer's", async () => {
    const [dialer, middle, listener] = [await endpoint(plugin), await endpoint(plugin), await endpoint(plugin)];
    const [[a, b], [c, d]] = [wires(), wires()];
    await Promise.all([(await endpoint(plugin)).secure(c, 'dialer'), listener.secure(d, 'listener')]);
    const stolen = listener.prove.mock.results[0].value;
    await Promise.all([
      expect(dialer.secure(a, 'dialer')).rejects.toMatchObject(FAILED),
      expect(middle.secure(b, 'listener', { prove: () => stolen })).rejects.toThrow(),
    ]);
    expect(middle.check).not.toHaveBeenCalled();
  });

  test("fails when someone in the middle passes the dialer's proof on", async () => {
    const stolen = (await secured(plugin)).dialer.prove.mock.results[0].value;
    const [middle, listener] = [await endpoint(plugin), await endpoint(plugin)];
    const [a, b] = wires();
    await Promise.all([
      middle.secure(a, 'dialer', { prove: () => stolen }),
      expect(listener.secure(b, 'listener')).rejects.toMatchObject(FAILED),
    ]);
  });

  test.each(['dialer', 'listener'])('rejects as the %s when its pipe is destroyed, or hung up on', async (role) => {
    const end = await endpoint(plugin);
    for (const stop of ['destroy', 'hangUp']) {
      const [wire] = wires();
      const securing = end.secure(wire, role);
      wire[stop]();
      await expect(securing).rejects.toThrow();
    }
  });

  test('exports keys that differ by label and connection, even after it has closed', async () => {
    const [near, far] = (await secured(plugin)).channels;
    const [other] = (await secured(plugin)).channels;
    const key = toHex(near.exportKey('a', 100));
    expect(key).toHaveLength(200);
    expect(toHex(near.exportKey('b', 100))).not.toBe(key);
    expect(toHex(other.exportKey('a', 100))).not.toBe(key);
    far.pipe.destroy();
    await readerOf(far.pipe).closed;
    expect(toHex(far.exportKey('a', 100))).toBe(key);
  });

  for (const [writer, role] of ['dialer', 'listener'].entries()) {
    test(`delivers all that the ${role} wrote before it ended, and then closes cleanly`, async () => {
      const { channels } = await secured(plugin);
      const [own, reader] = [readerOf(channels[writer].pipe), readerOf(channels[1 - writer].pipe)];
      const bytes = Buffer.alloc(500_000, 'some text');
      channels[writer].pipe.write([bytes.subarray(0, 12), bytes.subarray(12)]);
      channels[writer].pipe.end();
      expect(await reader.closed).toBeUndefined();
      expect(await own.closed).toBeUndefined();
      expect(reader.bytes().equals(bytes)).toBe(true);
    });

    test(`fails on a flipped bit from the ${role}, and delivers none of it`, async () => {
      const { channels, ends } = await secured(plugin);
      const reader = readerOf(channels[1 - writer].pipe);
      channels[writer].pipe.write([Uint8Array.of(1)]);
      await channels[1 - writer].pipe.read(1);
      ends[writer].tap = (chunk) => flip(chunk, chunk.length * 8 - 1);
      channels[writer].pipe.write([Buffer.from('altered')]);
      expect(await reader.closed).toMatchObject({ code: 'PROTOCOL_ERROR' });
      expect(reader.bytes()).toHaveLength(0);
    });
  }
}
