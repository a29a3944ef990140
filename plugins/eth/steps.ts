/** Work that yields after each small piece, a few dozen hashes at most, so that its caller can spread it over turns. */
export type Steps<T> = Generator<void, T, void>;

/** Hashes or encodings that make one step, where they come in a plain loop. */
export const STEP_SIZE = 16;
const STEPS_IN_A_TURN = 128;

/** Does it all now. */
export function atOnce<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Does it a few milliseconds at a time, and awaits `pause` between. */
export async function inTurns<T>(steps: Steps<T>, pause: () => Promise<void>): Promise<T> {
  for (let count = 1; ; count++) {
    const step = steps.next();
    if (step.done) return step.value;
    if (count % STEPS_IN_A_TURN === 0) await pause();
  }
}
