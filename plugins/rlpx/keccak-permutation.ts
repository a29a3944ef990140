/**
 * Keccak-f[1600] as WebAssembly, assembled here at load. Each RLPx frame needs at least three permutations at each
 * end, Node 20 has no Keccak-256, and JavaScript has no fast 64-bit integers.
 */

const LANES = 25;
const ROUNDS = 24;

/** The size of the state, which lies at the start of the memory. */
export const STATE_SIZE = LANES * 8;
/** The bytes that Keccak-256 absorbs for each permutation. */
export const RATE = 136;
const CONSTANTS_AT = 256;
/** Where the blocks to absorb go. */
export const INPUT_AT = 512;

const OP = {
  loop: 0x03,
  end: 0x0b,
  branchIf: 0x0d,
  get: 0x20,
  set: 0x21,
  tee: 0x22,
  load64: 0x29,
  store64: 0x37,
  const32: 0x41,
  const64: 0x42,
  below32: 0x49,
  add32: 0x6a,
  and64: 0x83,
  xor64: 0x85,
  rotate64: 0x89,
};
const [I32, I64, NO_RESULT] = [0x7f, 0x7e, 0x40];

/** The function's locals. The first is its parameter: where the input ends. */
const [END, BLOCK, ROUND, A] = [0, 1, 2, 3];
const [B, C, D] = [A + LANES, A + 2 * LANES, A + 2 * LANES + 5];

type Code = number | Code[];

const times = (count: number, each: (index: number) => Code): Code => Array.from({ length: count }, (_, i) => each(i));
const flat = (code: Code): number[] => (typeof code === 'number' ? [code] : code.flatMap(flat));
/** LEB128 in two bytes, which reads the same signed and unsigned below 8192. */
const short = (value: number): Code => [(value & 0x7f) | 0x80, value >> 7];
const sized = (code: Code): Code => [short(flat(code).length), code];
const get = (local: number): Code => [OP.get, local];
const set = (local: number, value: Code): Code => [value, OP.set, local];
const int = (value: number): Code => [OP.const32, short(value)];
const load = (base: Code, offset: number): Code => [base, OP.load64, 3, short(offset)];
const xor = (first: Code, ...rest: Code[]): Code => [first, rest.map((next) => [next, OP.xor64])];
const rotate = (value: Code, bits: number): Code => [value, OP.const64, bits, OP.rotate64];
const not = (value: Code): Code => xor(value, [OP.const64, 0x7f]);

/** Runs `body`, and again for as long as `counter`, raised by `step`, is below `limit`. */
function repeat(counter: number, from: number, step: number, limit: Code, body: Code): Code {
  const again = [get(counter), int(step), OP.add32, OP.tee, counter, limit, OP.below32, OP.branchIf, 0];
  return [set(counter, int(from)), OP.loop, NO_RESULT, body, again, OP.end];
}

/** θ, ρ and π, χ, and ι, as FIPS 202 names them. The lane (x, y) has the index x + 5y. */
function round(): Code {
  const theta = [
    times(5, (x) => set(C + x, xor(get(A + x), ...[5, 10, 15, 20].map((row) => get(A + x + row))))),
    times(5, (x) => set(D + x, xor(get(C + ((x + 4) % 5)), rotate(get(C + ((x + 1) % 5)), 1)))),
  ];
  const rhoPi = [set(B, xor(get(A), get(D)))];
  for (let step = 1, x = 1, y = 0; step < LANES; step++) {
    const moved = rotate(xor(get(A + x + 5 * y), get(D + x)), ((step * (step + 1)) / 2) % 64);
    [x, y] = [y, (2 * x + 3 * y) % 5];
    rhoPi.push(set(B + x + 5 * y, moved));
  }
  const beside = (lane: number, by: number): Code => get(B + lane - (lane % 5) + ((lane + by) % 5));
  const chi = times(LANES, (i) => set(A + i, xor(get(B + i), [not(beside(i, 1)), beside(i, 2), OP.and64])));
  return [theta, rhoPi, chi, set(A, xor(get(A), load(get(ROUND), CONSTANTS_AT)))];
}

function assemble(): Uint8Array<ArrayBuffer> {
  const body = [
    times(LANES, (i) => set(A + i, load(int(0), 8 * i))),
    repeat(BLOCK, INPUT_AT, RATE, get(END), [
      times(RATE / 8, (i) => set(A + i, xor(get(A + i), load(get(BLOCK), 8 * i)))),
      repeat(ROUND, 0, 8, int(8 * ROUNDS), round()),
    ]),
    times(LANES, (i) => [int(0), get(A + i), OP.store64, 3, short(8 * i)]),
  ];
  const name = (text: string): Code => sized([...Buffer.from(text)]);
  const locals = [2, [A - 1, I32], [D + 5 - A, I64]];
  const sections = {
    header: [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    types: [1, sized([1, 0x60, [1, I32], 0])],
    functions: [3, sized([1, 0])],
    memoryOfOnePage: [5, sized([1, 0, 1])],
    exports: [7, sized([2, [name('absorb'), 0, 0], [name('memory'), 2, 0]])],
    code: [10, sized([1, sized([locals, body, OP.end])])],
  };
  return Uint8Array.from(flat(Object.values(sections)));
}

/** The round constants come from an 8-bit feedback shift register, seven bits for each. */
function writeConstants(bytes: Uint8Array): void {
  for (let index = 0, register = 1; index < 7 * ROUNDS; index++) {
    const bit = 2 ** (index % 7) - 1;
    const at = CONSTANTS_AT + 8 * Math.floor(index / 7) + (bit >> 3);
    bytes[at] = (bytes[at] as number) | ((register & 1) << (bit & 7));
    register = ((register << 1) ^ (register & 0x80 ? 0x71 : 0)) & 0xff;
  }
}

const { exports: built } = new WebAssembly.Instance(new WebAssembly.Module(assemble()));

/** All callers share it, so each puts its own state in first. */
export const memory = new Uint8Array((built.memory as WebAssembly.Memory).buffer);
writeConstants(memory);

/** Absorbs the one or more whole blocks from `INPUT_AT` up to `end` into the state. */
export const absorb = built.absorb as (end: number) => void;
