import { randomInt } from 'node:crypto';
import { environmentVariable } from '#platform';
import { messageOf, PeerbusError } from '../node/errors.js';
import { checkSimOptions, type SimOptions } from './options.js';
import { Simulation } from './simulation.js';
import { Stage } from './stage.js';

type Body<T> = (sim: Simulation) => T | Promise<T>;

/**
 * Runs `body` on a simulated network under virtual time, ends every node, and resolves to what `body` gave.
 * The same seed gives the same run. An error's message gives the seed, and `PEERBUS_SEED` replays it.
 */
export function simulate<T>(options: SimOptions, body: Body<T>): Promise<T>;
export function simulate<T>(body: Body<T>): Promise<T>;
export async function simulate<T>(first: SimOptions | Body<T>, second?: Body<T>): Promise<T> {
  const [options, body] = typeof first === 'function' ? [{}, first] : [first, second];
  checkSimOptions(options);
  if (typeof body !== 'function') throw new PeerbusError('BAD_OPTION', 'simulate() takes options, then a function.');

  const stage = new Stage(replayedSeed() ?? options.seed ?? randomInt(2 ** 32), options);
  try {
    return await stage.play(() => body(new Simulation(stage)));
  } catch (thrown) {
    throw withSeed(thrown, stage.seed, stage.clock.now());
  } finally {
    await stage.strike();
  }
}

function replayedSeed(): number | string | undefined {
  const text = environmentVariable('PEERBUS_SEED')?.trim() || undefined;
  return String(Number(text)) === text ? Number(text) : text;
}

/** The error stays the same object where it can, so that a test runner still shows its diff. */
function withSeed(thrown: unknown, seed: number | string, time: number): Error {
  const word = /^[\w.-]+$/.test(String(seed)) ? seed : `'${String(seed).replaceAll("'", "'\\''")}'`;
  const note = `\nAt ${Math.floor(time)} virtual ms, with seed ${seed}. Replay it with PEERBUS_SEED=${word}`;
  const canChange = thrown instanceof Error && Object.isExtensible(thrown);
  const error = canChange ? thrown : new Error(messageOf(thrown), { cause: thrown });
  const { message, stack = '' } = error;
  const change = (value: unknown): PropertyDescriptor => ({ value, writable: true, configurable: true });
  const noted = message && stack.includes(message) ? stack.replace(message, () => message + note) : stack + note;
  return Object.defineProperties(error, { message: change(message + note), stack: change(noted), seed: change(seed) });
}
