import { spawn } from 'node:child_process';
import { once } from 'node:events';
import pino from 'pino';
import { afterEach, expect, test, vi } from 'vitest';
import { createLoggers } from '../../src/platform/loggers.js';

const ID = '0123456789abcdef';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

/** The messages that the default logger writes under a setting, when the root and Kademlia log at every level. */
function written(setting: string, option?: false) {
  vi.stubEnv('PEERBUS_LOG', setting);
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  const { root, forPlugin } = createLoggers(option, ID);
  for (const [name, logger] of Object.entries({ root, kad: forPlugin('Kademlia').child({ table: 1 }) })) {
    for (const level of ['debug', 'info', 'warn', 'error'] as const) logger[level](`${name}.${level}`);
  }
  return write.mock.calls.map(([line]) => JSON.parse(String(line)).msg).join(' ');
}

test.each([
  ['', 'root.warn root.error kad.warn kad.error'],
  ['silent', ''],
  [' kademlia = DEBUG , Error,', 'root.error kad.debug kad.info kad.warn kad.error'],
  ['info,KADEMLIA=silent', 'root.info root.warn root.error'],
])('PEERBUS_LOG=%s', (setting, expected) => {
  expect(written(setting)).toBe(expected);
});

test.each(['loud', 'kademlia', 'kademlia=', 'info,kademlia=3'])('PEERBUS_LOG=%s is refused', (setting) => {
  expect(() => written(setting)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
});

test('false logs nothing', () => {
  expect(written('debug', false)).toBe('');
});

test("a user's pino keeps its level, and gains the node and the plugin", () => {
  const lines: string[] = [];
  const logger = createLoggers(pino({ level: 'info' }, { write: (line) => lines.push(line) }), ID).forPlugin('scores');
  logger.debug('hidden');
  logger.info({ top: 3 }, 'shown');
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([
    { node: '01234567', plugin: 'scores', top: 3, msg: 'shown' },
  ]);
});

test('console, which has no child, gets the same fields', () => {
  const warn = vi.spyOn(console, 'warn').mockReturnValue();
  const logger = createLoggers(console, ID).forPlugin('scores');
  const err = new Error('no disk');
  logger.warn('plain');
  logger.warn(err);
  const fields = { node: '01234567', plugin: 'scores' };
  expect(warn.mock.calls).toEqual([[fields, 'plain'], [{ ...fields, err }]]);
});

test('a logger that throws or rejects costs only its entry', async () => {
  const fail = vi.fn(() => {
    throw new Error('no disk');
  });
  createLoggers({ warn: fail }, ID).root.warn('a');
  createLoggers({ warn: async () => fail() }, ID).root.warn('b');
  createLoggers({ warn: () => {}, child: fail }, ID).root.warn('c');
  await new Promise(setImmediate);
  expect(fail).toHaveBeenCalledTimes(3);
});

test("pino's options in place of a logger are refused", () => {
  expect(() => createLoggers({ level: 'debug' } as never, ID)).toThrow(/no warn\(\) or error\(\).*PEERBUS_LOG/);
});

test('the default logger does not end a process whose stderr has lost its reader', async () => {
  const program = `
    import { setImmediate } from 'node:timers/promises';
    import { createLoggers } from '${new URL('../../dist/src/platform/loggers.js', import.meta.url)}';
    await process.stdin.toArray();
    const { root } = createLoggers(undefined, '${ID}');
    for (const line of ['one', 'two', 'three']) await setImmediate(root.warn(line));`;
  const child = spawn(process.execPath, ['--input-type=module', '--eval', program]);
  child.stderr.destroy().on('close', () => child.stdin.end());
  expect(await once(child, 'exit')).toEqual([0, null]);
});
