// RaptorQ, one source block at a time. The library traps on a packet of the wrong shape, and leaks what it held then.
// So callers check every symbol first, nothing of the library outlives a call, and a trap costs only its instance.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Decoder, Encoder, initSync } from 'raptorq/raptorq.js';

/** The library's packets start with a block number in one byte, and a symbol id in three. */
const ID_SIZE = 4;

let isLoaded = false;

function withLibrary<T>(work: () => T): T {
  if (!isLoaded) initSync(readFileSync(createRequire(import.meta.url).resolve('raptorq/raptorq_bg.wasm')));
  isLoaded = false;
  const result = work();
  isLoaded = true;
  return result;
}

/** `count` repair symbols, each with its index, for a block of whole symbols. */
export function repairSymbols(block: Uint8Array, symbolSize: number, count: number): [number, Uint8Array][] {
  return withLibrary(() => {
    const encoder = Encoder.with_defaults(block, symbolSize);
    const packets = encoder.encode(count).slice(block.length / symbolSize);
    encoder.free();
    return packets.map((packet) => [new DataView(packet.buffer).getUint32(0), packet.subarray(ID_SIZE)]);
  });
}

/** The block of `count` source symbols, if these symbols, by index, determine it. */
export function decodeBlock(
  symbols: ReadonlyMap<number, Uint8Array>,
  symbolSize: number,
  count: number,
): Uint8Array | undefined {
  const packet = Buffer.alloc(ID_SIZE + symbolSize);
  try {
    return withLibrary(() => {
      const decoder = Decoder.with_defaults(BigInt(count * symbolSize), symbolSize);
      let block: Uint8Array | undefined;
      for (const [index, data] of symbols) {
        packet.writeUInt32BE(index);
        packet.set(data, ID_SIZE);
        block ??= decoder.decode(packet);
      }
      decoder.free();
      return block;
    });
  } catch (thrown) {
    if (thrown instanceof Error && thrown.name === 'RuntimeError') return undefined;
    throw thrown;
  }
}
