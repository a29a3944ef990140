import { createHash } from 'node:crypto';
import { mineKey } from 'peerbus/kademlia';
import { expect, test } from 'vitest';
import { onTcp } from '../support/world.js';
import { join, kad, penaltiesOf } from './network.js';

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest();
const PLAIN_KEY = '01'.repeat(32);

test('only a mined key passes the static puzzle', () =>
  onTcp(async (world) => {
    const options = { staticDifficulty: 8 };
    const strict = await join(world, undefined, options, { key: await mineKey(8) });
    expect(sha256(sha256(Buffer.from(strict.id, 'hex')))[0]).toBe(0);
    const mined = await join(world, strict, options, { key: await mineKey(8) });
    expect(kad(mined).table.size).toBe(1);

    await expect(join(world, undefined, options, { key: PLAIN_KEY })).rejects.toThrow(/mineKey\(8\)/);
    const plain = await join(world, undefined, {}, { key: PLAIN_KEY });
    await expect(kad(strict).add(plain.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
    expect(kad(strict).table.get(plain.id)).toBeUndefined();
  }));

test('a node solves the dynamic puzzle as it starts, and one that has not is left out but not penalised', () =>
  onTcp(async (world) => {
    const strict = await join(world, undefined, { dynamicDifficulty: 12 });
    const penalties = penaltiesOf(strict);
    expect(kad(await join(world, strict, { dynamicDifficulty: 12 })).table.get(strict.id)).toBeDefined();
    const idle = await join(world, strict);
    await expect(kad(strict).add(idle.addresses)).rejects.toMatchObject({ code: 'REFUSED' });
    expect(kad(strict).table.get(idle.id)).toBeUndefined();
    expect(penalties).toEqual([]);
  }));

test('mining lets timers run, and can be aborted', async () => {
  await expect(mineKey(32, { signal: AbortSignal.timeout(20) })).rejects.toMatchObject({ code: 'ABORTED' });
  await expect(mineKey(33)).rejects.toMatchObject({ code: 'BAD_OPTION' });
});
