import { describe, expect, test } from 'vitest';
import { node, project, STRICT, TSC, TSX } from '../support/programs.js';

const HEAD = `import { configure, createNode, json, message, methodDecorator, on, Plugins, plugin, request, stream, text } from 'peerbus';
const [Chat, News, Sum] = [message('chat', text()), message('news', text()), request('sum', json<number[]>(), json<number>())];`;

const INHERITANCE = `${HEAD}
const log: string[] = [];
const route = methodDecorator<{ path: string; by: string }>('route', { subject: ({ path }) => path });
class Base {
  @on(Chat) inherited(line: string) { log.push('inherited ' + line); }
  @on(Chat) overridden(line: string) { log.push('base ' + line); }
  @on(Chat) again(line: string) { log.push('base ' + line); }
  @route({ path: '/', by: 'base' }) @route({ path: '/old', by: 'base' }) page() {}
}
class Sibling extends Base {
  @on(Chat) stranger() { log.push('sibling'); }
}
@plugin()
class Child extends Base {
  override overridden(line: string) { log.push('overridden ' + line); }
  @on(Chat) @on(News) override again(line: string) { log.push('again ' + line); }
  @route({ path: '/', by: 'child' }) override page() {}
}
new Sibling();
for (const _ of [1, 2]) {
  const node = await createNode({ plugins: [Child] });
  await node.broadcast(Chat, 'chat', { self: true });
  await node.broadcast(News, 'news', { self: true });
  await node.close();
  log.push(...node.get(Plugins).methods(route).map(({ value }) => value.by + value.path));
  console.log(log.splice(0).join());
}
const loose = { on, plugin } as any;
for (const mistake of [
  () => { class A { @on(Chat) static hear() {} } },
  () => { @loose.plugin class A {} },
  () => { class A { @loose.on hear() {} } },
  () => { @loose.on(Chat) class A {} },
  () => { class A { @loose.plugin() hear() {} } },
]) {
  try { mistake(); } catch (error: any) { console.log(error.code, error.message); }
}`;

/** One mistake a line, and the words by which the compiler explains it. */
const MISFITS: [string, RegExp][] = [
  ['class A { @on(Chat) hear(_: number) {} }', /Type 'string' is not assignable to type 'number'/],
  ["class B { @on(Chat) hear(_: 'one') {} }", /Type 'string' is not assignable to type '"one"'/],
  ["class C { @on(Sum) sum() { return 'three'; } }", /Type 'string' is not assignable to type 'number \| PromiseLike/],
  ["class D { @on(Sum) async sum() { return 'three'; } }", /Type 'Promise<string>' is not assignable/],
  ['class E { @on(Sum) sum() {} }', /Type 'void' is not assignable to type 'number \| PromiseLike/],
  ["class F { @on(stream('file', text())) take(_: string) {} }", /'IncomingStream<string>' is not assignable/],
  ['class G { @on(Chat) hear(_: string, ctx: number) {} }', /Type 'Context' is not assignable to type 'number'/],
  ['class L { @on(Chat) hear = (_: number) => {}; }', /Unable to resolve signature of property decorator/],
  ['@plugin class H {}', /error TS/],
  ["class I { constructor(_: { top?: number } = {}) {} } configure(I, { top: 'ten' });", /'string' is not assignable/],
  ['class J { constructor(_: { top?: number } = {}) {} } configure(J, { tpo: 1 });', /'tpo' does not exist/],
  ['class K {} configure(K, {});', /not assignable to parameter of type 'never'/],
];

describe.each([
  ['standard', false],
  ['legacy', true],
])('%s decorators', (_, experimentalDecorators) => {
  const withMain = (main: string) =>
    project({ 'main.ts': main, 'tsconfig.json': { compilerOptions: { ...STRICT, experimentalDecorators } } });

  test('handlers are inherited and overridden, and a misplaced decorator says so', async () => {
    const folder = withMain(INHERITANCE);
    expect(await node([TSC], folder)).toMatchObject({ code: 0, stdout: '' });
    const heard = 'inherited chat,overridden chat,again chat,again news,base/old,child/';
    const misplaced = 'BAD_PLUGIN @on belongs on a method of the instance, not on a class or a static method.';
    for (const args of [['main.js'], [...TSX, 'main.ts']]) {
      const { stdout, stderr } = await node(args, folder);
      expect(stderr).toBe('');
      expect(stdout.trim().split('\n')).toEqual([
        heard,
        heard,
        misplaced,
        'BAD_PLUGIN Write @plugin(), with parentheses.',
        expect.stringMatching(/^BAD_PLUGIN .* Write @on\(Type\)\.$/),
        misplaced,
        expect.stringMatching(/^BAD_PLUGIN @plugin\(\) belongs on a class/),
      ]);
    }
  });

  test('a handler or an option that does not fit fails to compile, and the error says why', async () => {
    const { stdout } = await node([TSC, '--noEmit'], withMain([HEAD, ...MISFITS.map(([code]) => code)].join('\n')));
    const errors = stdout.split(/^(?=main\.ts\()/m);
    const firstLine = HEAD.split('\n').length + 1;
    for (const [index, [code, words]] of MISFITS.entries()) {
      const ofLine = errors.filter((error) => error.startsWith(`main.ts(${firstLine + index},`));
      expect(ofLine.join(''), code).toMatch(words);
    }
  });
});

test('a private method can be a handler in standard mode, also beside a namesake in its base class', async () => {
  const folder = project({
    'tsconfig.json': { compilerOptions: STRICT },
    'main.ts': `${HEAD}
      class Base { @on(Chat) #hear(line: string) { console.log('base', line); } }
      class Child extends Base { @on(Chat) #hear(line: string) { console.log('child', line); } }
      const node = await createNode({ plugins: [Child] });
      await node.broadcast(Chat, 'hi', { self: true });
      await node.close();`,
  });
  expect(await node([TSC], folder)).toMatchObject({ code: 0, stdout: '' });
  for (const args of [['main.js'], [...TSX, 'main.ts']]) {
    expect(await node(args, folder)).toMatchObject({ code: 0, stdout: 'base hi\nchild hi\n' });
  }
});
