/** What the command prints. Results go to stdout, and all else to stderr. */

import { setImmediate } from 'node:timers/promises';
import type { Command } from 'commander';
import { printable } from '../node/wording.js';
import { clearProgress } from './progress.js';

/** Prints results as text, or as JSON under `--json`. All text passes through `printable`, since it may be a peer's. */
export class Output {
  readonly json: boolean;

  /** @param command The last argument of an action. */
  constructor(command: Command) {
    this.json = command.optsWithGlobals().json === true;
  }

  /** Prints `value` as one line of JSON under `--json`, and otherwise `lines`. */
  result(value: unknown, lines: string | readonly string[]): void {
    const text = [lines].flat().map((line) => `${safe(line)}\n`);
    this.write(this.json ? jsonLine(value) : text.join(''));
  }

  /** Prints `value` as one line of JSON under `--json`, and otherwise `rows` in aligned columns. */
  table(value: unknown, rows: readonly (readonly string[])[]): void {
    const cells = rows.map((row) => row.map(safe));
    const widths = (cells[0] ?? []).map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0)));
    const align = (row: string[]): string => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
    this.result(
      value,
      cells.map((row) => align(row).trimEnd()),
    );
  }

  /** Prints a value that has no other form than JSON: indented, or on one line under `--json`. */
  data(value: unknown): void {
    this.write(jsonLine(value, this.json ? 0 : 2));
  }

  /** Prints a payload: byte for byte into a file or a pipe, and as harmless text on a terminal. */
  bytes(bytes: Uint8Array): void {
    const { isTTY } = process.stdout;
    this.write(isTTY ? `${safeLines(new TextDecoder().decode(bytes).replace(/\r?\n$/, ''))}\n` : bytes);
  }

  /** A remark for a person, on stderr. `--json` drops it. */
  note(text: string): void {
    clearProgress();
    if (!this.json) process.stderr.write(`${safe(text)}\n`);
  }

  /** Says on stderr that a command which goes on is now at work, in a form that a script can wait for. */
  ready(text: string): void {
    if (this.json) process.stderr.write(jsonLine({ ready: true }));
    this.note(text);
  }

  /** Something that went wrong without ending the command, on stderr. */
  warn(text: string): void {
    clearProgress();
    process.stderr.write(this.json ? jsonLine({ warning: text }) : `peerbus: warning: ${safe(text)}\n`);
  }

  private write(chunk: string | Uint8Array): void {
    clearProgress();
    process.stdout.write(chunk);
  }
}

function safe(text: string): string {
  return printable(text, Number.POSITIVE_INFINITY);
}

/** Text whose line breaks and tabs are kept, and whose other control characters are escaped. */
export function safeLines(text: string): string {
  return text.replace(/[^\n\t]+/g, safe);
}

/** JSON and a line break. What `JSON.stringify` leaves raw and a terminal would obey is escaped too. */
export function jsonLine(value: unknown, indent = 0): string {
  const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const json = JSON.stringify(value ?? null, undefined, indent);
  return `${json.replace(/[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu, (found) => found.split('').map(escapeUnit).join(''))}\n`;
}

const readerGone = new AbortController();

/** Aborts when nothing reads stdout any more, as after `| head -1`. A command that streams should then end. */
export const stdoutClosed: AbortSignal = readerGone.signal;

/** Makes a closed pipe no failure. Any other fault of stdout, such as a full disk, is one. */
export function watchPipes(): void {
  // Node revives stdout after each error, so every later write fails anew.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (readerGone.signal.aborted) return;
    readerGone.abort();
    if (error.code !== 'EPIPE') throw new Error(`Cannot write to stdout: ${error.message}`);
  });
  // There is nowhere left to report it.
  process.stderr.on('error', () => {});
}

/** Ends the process once all that was printed has left it. The first failure decides the code. */
export async function exitWhenFlushed(code: number): Promise<void> {
  process.exitCode ||= code;
  // A failed write is announced a tick later, and must have its say in the exit code.
  await setImmediate();
  const pending = [process.stdout, process.stderr].filter(({ writableLength }) => writableLength > 0);
  await Promise.all(pending.map((stream) => new Promise((done) => stream.write('', done))));
  process.exit();
}
