/** A node's log on stderr: readable on a terminal, and pino's JSON otherwise. */

import { styleText } from 'node:util';
import pino from 'pino';
import { printable } from '../../node/wording.js';
import { parseLevels } from '../../platform/loggers.js';
import { clearProgress } from '../progress.js';

const MAX_FIELD_LENGTH = 300;
const COLOURS: Readonly<Record<string, 'green' | 'yellow' | 'red'>> = {
  info: 'green',
  warn: 'yellow',
  error: 'red',
  fatal: 'red',
};

/**
 * @param setting Levels in the form of `PEERBUS_LOG`.
 * @param json Whether to write JSON on a terminal too.
 */
export function createLog(setting: string, json: boolean): pino.Logger {
  const levels = parseLevels(setting);
  const readable = process.stderr.isTTY && !json;
  const write = (line: string): void => {
    clearProgress();
    process.stderr.write(readable ? formatEntry(JSON.parse(line)) : line);
  };
  const onChild = (child: pino.Logger): void => {
    child.level = levels.get(String(child.bindings().plugin).toLowerCase()) ?? child.level;
  };
  return pino({ name: 'peerbus', level: levels.get('') ?? 'warn', onChild }, { write });
}

function formatEntry(entry: Record<string, unknown>): string {
  const { level, time, msg = '', plugin, err, pid: _pid, hostname: _host, name: _name, node: _node, ...fields } = entry;
  const label = pino.levels.labels[Number(level)] ?? 'log';
  // pino has made an error into an object with its message, and any other value may be asked for one.
  const cause = (err as { message?: unknown } | null | undefined)?.message ?? err;
  const details = Object.entries(String(msg).includes(String(cause)) ? fields : { error: cause, ...fields })
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) =>
      printable(`${key}=${typeof value === 'string' ? value : JSON.stringify(value)}`, MAX_FIELD_LENGTH),
    );
  const parts = [
    paint('gray', new Date(Number(time)).toTimeString().slice(0, 8)),
    paint(COLOURS[label] ?? 'gray', label.toUpperCase().padEnd(5)),
    printable(plugin === undefined ? String(msg) : `${plugin}: ${msg}`, Number.POSITIVE_INFINITY),
    ...details.map((detail) => paint('gray', detail)),
  ];
  return `${parts.join(' ')}\n`;
}

function paint(colour: 'gray' | 'green' | 'yellow' | 'red', text: string): string {
  return process.stderr.hasColors() ? styleText(colour, text) : text;
}
