import assert from 'node:assert/strict';
import { Memory, type MemoryOptions } from '../../../plugins/memory/index.js';
import { configure } from '../../core.js';
import { checkEcho, connected, Echo, pattern, type Start } from './link-checks.js';

const IN_MEMORY = { listen: 'memory://0', plugins: [Memory] };

function tapped(start: Start, tap: MemoryOptions['tap']): ReturnType<typeof connected> {
  return connected(start, { ...IN_MEMORY, plugins: [configure(Memory, { tap })] }, IN_MEMORY);
}

function flipLastBit(chunk: Uint8Array): Uint8Array[] {
  return [chunk.map((byte, index) => (index === chunk.length - 1 ? byte ^ 1 : byte))];
}

/** What the handshake under test must withstand. These run over a wire in memory that they can tamper with. */
export const HANDSHAKE_CHECKS: Record<string, (start: Start) => Promise<void>> = {
  async 'reads bytes that arrive one at a time, or in uneven cuts'(start) {
    let cuts = 0;
    for (const nextSize of [() => 1, () => 1 + ((++cuts * 7919) % 500)]) {
      const [out] = await tapped(start, (chunk) => {
        const pieces: Uint8Array[] = [];
        for (let at = 0; at < chunk.length; at += pieces.at(-1)?.length ?? 1)
          pieces.push(chunk.slice(at, at + nextSize()));
        return pieces;
      });
      await Promise.all([0, 5, 70_000].map((size) => checkEcho(out, size)));
    }
  },

  async 'shows neither a message, a type nor an id on the wire'(start) {
    const seen: Uint8Array[] = [];
    const [out, back] = await tapped(start, (chunk) => {
      seen.push(chunk);
      return [chunk];
    });
    await checkEcho(out, 64);
    const wire = Buffer.concat(seen);
    for (const secret of [pattern(64), Buffer.from(String(Echo.name)), Buffer.from(back.id, 'hex')]) {
      assert.equal(wire.includes(Buffer.from(secret)), false);
    }
  },

  async 'closes the link on a flipped bit, and on a replay'(start) {
    for (const tamper of [flipLastBit, (chunk: Uint8Array) => [chunk, chunk.slice()]]) {
      let armed = false;
      const [out, back] = await tapped(start, (chunk, direction) =>
        armed && direction === 'out' ? tamper(chunk) : [chunk],
      );
      armed = true;
      out.request(Echo, pattern(100));
      assert.equal((await back.closed).code, 'PROTOCOL_ERROR');
    }
  },

  async 'fails when its own first reply is altered'(start) {
    let received = 0;
    // The first 6 bytes answer the preamble, and belong to the core.
    const dialing = tapped(start, (chunk, direction) => {
      if (direction === 'in') received += chunk.length;
      return direction === 'in' && received > 6 ? flipLastBit(chunk) : [chunk];
    });
    await assert.rejects(dialing, { code: /^(HANDSHAKE_FAILED|PROTOCOL_ERROR|DIAL_FAILED)$/ });
  },
};
