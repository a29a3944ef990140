/** One line on stderr that shows long work going on. It is drawn on a terminal only. */

import { printable } from '../node/wording.js';

const FRAMES = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const FRAME_TIME = 100;
/** Work that ends sooner shows nothing. */
const QUIET_TIME = 300;
const BAR_WIDTH = 24;

/** Changes the line's text. With a `fraction` from 0 to 1 it has a bar, and without one the seconds so far. */
export type ShowProgress = (text: string, fraction?: number) => void;

let drawn = false;

/** Wipes the line, so that something else can be printed. The next frame draws it again. */
export function clearProgress(): void {
  if (drawn) process.stderr.write('\r\x1b[K');
  drawn = false;
}

/** Runs `work` with `label` on show until it settles. */
export async function withProgress<T>(label: string, work: (show: ShowProgress) => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return work(() => {});
  const start = performance.now();
  let state: Parameters<ShowProgress> = [label];
  const timer = setInterval(() => draw(performance.now() - start, ...state), FRAME_TIME);
  try {
    return await work((...latest) => {
      state = latest;
    });
  } finally {
    clearInterval(timer);
    clearProgress();
  }
}

function draw(elapsed: number, text: string, fraction?: number): void {
  if (elapsed < QUIET_TIME) return;
  const frame = FRAMES[Math.floor(elapsed / FRAME_TIME) % FRAMES.length];
  const line =
    fraction === undefined
      ? `${frame} ${printable(text)} (${Math.floor(elapsed / 1000)} s)`
      : `${bar(Math.min(1, Math.max(0, fraction || 0)))} ${printable(text)}`;
  // A line that wraps could not be wiped.
  process.stderr.write(`\r${line.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
  drawn = true;
}

function bar(fraction: number): string {
  const filled = '█'.repeat(Math.floor(fraction * BAR_WIDTH));
  return `${filled.padEnd(BAR_WIDTH, '░')} ${String(Math.floor(fraction * 100)).padStart(3)}%`;
}
