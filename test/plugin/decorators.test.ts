import { createNode, inject, message, methodDecorator, on, Plugins, plugin, request, text } from 'peerbus';
import { expect, test } from 'vitest';

// These run in legacy mode. `test/package/decorator-modes.test.ts` holds the two modes equal.

const Chat = message('chat', text());

test('Plugins lists names and versions, and finds marked methods on every plugin', async () => {
  const rpc = methodDecorator<string>('rpc');
  const namesake = methodDecorator<string>('rpc');
  @plugin({ name: 'scores', version: [1, 2] })
  class Scores {
    best = 7;
    @rpc('top') top(extra: number) {
      return this.best + extra;
    }
    @namesake('other') other() {}
  }
  @plugin({ name: 'game' })
  class Game {
    scores = inject(Scores);
    @rpc('stop') @rpc('halt') stop() {}
  }
  await using node = await createNode({ plugins: [Game] });
  const plugins = node.get(Plugins);
  expect(plugins.list().slice(-2)).toEqual([
    { instance: node.get(Scores), label: 'scores', name: 'scores', versions: [1, 2] },
    { instance: node.get(Game), label: 'game', name: 'game', versions: [1] },
  ]);
  const methods = plugins.methods(rpc);
  expect(methods.map(({ plugin, name, value }) => [plugin.label, name, value])).toEqual([
    ['scores', 'top', 'top'],
    ['game', 'stop', 'halt'],
    ['game', 'stop', 'stop'],
  ]);
  expect(methods[0]?.call(1)).toBe(8);
});

test('handlers on a class that is no plugin fail at start-up, rather than never run', async () => {
  class Forgotten {
    @on(Chat) hear() {}
  }
  class User {
    forgotten = inject(Forgotten);
  }
  await expect(createNode({ plugins: [User] })).rejects.toMatchObject({
    code: 'BAD_PLUGIN',
    message: 'Cannot build User → Forgotten: its @on method hear() would never run. Give the class @plugin().',
  });
});

test('a field that hides a handler fails at start-up', async () => {
  class Base {
    @on(Chat) hear() {}
  }
  class Child extends Base {
    override hear = 5 as never;
  }
  await expect(createNode({ plugins: [Child] })).rejects.toThrow(/hear\(\) is not a function/);
});

test('a name of 64 characters and 32 versions are the most', () => {
  const versions = (length: number) => Array.from({ length }, (_, index) => index);
  expect(plugin({ name: 'n'.repeat(64), version: versions(32) })).toBeTypeOf('function');
  const names = ['', 'n'.repeat(65), '\ud800'].map((name) => ({ name }));
  const bad = [[], versions(33), -1, 1.5, '1', 2 ** 32].map((version) => ({ version }));
  for (const options of [...names, ...bad, { nmae: 'a' }, 'name']) {
    expect(() => plugin(options as never)).toThrow(expect.objectContaining({ code: 'BAD_OPTION' }));
  }
});

test.each([
  [undefined, /two files import each other/],
  ['chat', /Write @on\(Type\)/],
  [request('sum').reply, /Write @on\(Type\)/],
])('@on refuses what is not a type: %#', (type, advice) => {
  expect(() => on(type as never)).toThrow(advice);
});
