import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Clock, createNode, inject, json, type LocalNode, message, type Peer } from 'peerbus';
import { Reliable } from 'peerbus/reliable';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { ROOT } from '../support/programs.js';
import { onSim, pair, type World } from '../support/world.js';

type Mistake = (scene: { world: World; a: LocalNode; b: LocalNode; toB: Peer }) => unknown;

const Note = message('note', json());

class Ticker {
  constructor() {
    inject(Clock).every((() => {}) as never, 100 as never);
  }
}

const MISTAKES: [string, Mistake, string, RegExp][] = [
  ['a port as an option', () => createNode({ port: 1 } as never), 'BAD_OPTION', /listen: 'tcp/],
  ['seeds as an option', () => createNode({ seeds: [] } as never), 'BAD_OPTION', /configure\(Discovery/],
  ['a dial to a node that was not awaited', ({ a }) => a.connect(undefined), 'BAD_ADDRESS', /undefined .*await/],
  ['a dial to a promise', ({ a }) => a.connect(Promise.resolve('') as never), 'BAD_ADDRESS', /a promise .*await/],
  ['a dial to the node itself', ({ a, b }) => a.connect(b as never), 'BAD_ADDRESS', /its 'addresses'/],
  ['a promise in JSON', ({ toB }) => toB.send(Note, Promise.resolve(1)), 'ENCODE_FAILED', /Await it/],
  ['a schema as a codec', () => message('note', z.string() as never), 'BAD_OPTION', /msgpack\(schema\)/],
  ['an event given to on()', ({ a }) => a.on('peerConnect' as never, () => {}), 'BAD_OPTION', /events\.on/],
  ['a callback before its interval', ({ world }) => world.add({ plugins: [Ticker] }), 'BAD_OPTION', /first/],
  [
    'a peer in place of its id',
    ({ a, toB }) => a.get(Reliable).send(toB as never, Note, 1),
    'BAD_ADDRESS',
    /Give its id/,
  ],
];

test.each(MISTAKES)('the error for %s says what to do', (_, mistake, code, advice) =>
  onSim(async (world) => {
    const scene = { world, ...(await pair(world, { plugins: [Reliable] })) };
    await expect(async () => mistake(scene)).rejects.toMatchObject({ code, message: expect.stringMatching(advice) });
  }),
);

test.each(['ws', 'wss', 'quic', 'kcp', 'utp', 'nats'])('a dial to %s:// names the plugin that it lacks', (scheme) =>
  onSim(async (world) => {
    const node = await world.add();
    const error = await node.connect(`${scheme}://127.0.0.1:1`).catch((thrown) => thrown);
    const [, name, path] = error.message.match(/Add (\w+), from 'peerbus\/(\w+)', to 'plugins'/);
    const source = await readFile(join(ROOT, 'plugins', path, 'index.ts'), 'utf8');
    expect(source).toContain(`export class ${name} `);
  }),
);
