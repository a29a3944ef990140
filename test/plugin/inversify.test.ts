import * as inversify from 'inversify';
import { configure, createNode, inject, LocalNode, Logger, plugin, Store } from 'peerbus';
import { expect, test } from 'vitest';
import { PluginHost } from '../../src/plugin/plugin-host.js';
import { project, node as run } from '../support/programs.js';

const { Container, injectable } = inversify;

@plugin()
class Scores {
  started = false;
  constructor(readonly options: { top?: number } = {}) {}
  startup() {
    this.started = true;
  }
}

@injectable()
class Reader {
  constructor(@inversify.inject(LocalNode) readonly node: LocalNode) {}
}

const needing = (token: string | symbol | typeof Reader | typeof Scores) =>
  class Needy {
    need: unknown = inject<unknown>(token);
  };

test("a listed class with inversify's decorators gets plugins, options, its own store, and hooks", async () => {
  class Absent {}
  @injectable('Singleton')
  class Classic {
    @inversify.inject(Store) store!: Store;
    @inversify.inject(Absent) @inversify.optional() absent?: Absent;
    log = inject(Logger);
    calls: string[] = [];
    constructor(@inversify.inject(new inversify.LazyServiceIdentifier(() => Scores)) readonly scores: Scores) {}
    @inversify.postConstruct() built() {
      this.calls.push('built');
    }
    startup() {
      this.calls.push(`startup after Scores: ${this.scores.started}`);
    }
  }
  await using node = await createNode({ plugins: [Classic, configure(Scores, { top: 2 })] });
  const classic = node.get(Classic);
  expect(classic).toMatchObject({ absent: undefined, calls: ['built', 'startup after Scores: true'] });
  expect(classic.scores.options).toEqual({ top: 2 });
  await classic.store.put('key', Uint8Array.of(1));
  expect(await node.get(Store).get('Classic/key')).toEqual(Uint8Array.of(1));
});

test("a subclass of Container, with a constructor of its own, serves as the application's", async () => {
  class Services extends Container {
    constructor(region: string) {
      super();
      this.bind('region').toConstantValue(region.toUpperCase());
    }
  }
  await using node = await createNode({ container: new Services('north'), plugins: [needing('region'), Reader] });
  expect(node.get(Reader).node).toBe(node);
});

test("names and lists come from the application's container", async () => {
  const container = new Container();
  container.bind('url').toConstantValue('main').whenDefault();
  container.bind('url').toConstantValue('spare').whenNamed('spare');
  for (const port of [1, 2]) container.bind('port').toConstantValue(port);
  @injectable()
  class Classic {
    @inversify.inject('url') main!: string;
    @inversify.inject('url') @inversify.named('spare') spare!: string;
    @inversify.multiInject('port') ports!: number[];
  }
  await using node = await createNode({ container, plugins: [Classic] });
  expect(node.get(Classic)).toMatchObject({ main: 'main', spare: 'spare', ports: [1, 2] });
});

test("strings, symbols and abstract classes resolve from the container and the container's parent", async () => {
  abstract class Mailer {}
  const mailer = {};
  const secret = Symbol('secret');
  const grandparent = new Container();
  grandparent.bind(Mailer).toConstantValue(mailer);
  const container = new Container({ parent: grandparent });
  container.bind(secret).toConstantValue(0);
  class User {
    found = [inject(Mailer, { optional: true }), inject(secret), inject('absent', { optional: true })];
  }
  await using node = await createNode({ container, plugins: [User] });
  expect(node.get(User).found).toEqual([mailer, 0, undefined]);
  expect(node.get(User).found[0]).toBe(mailer);
});

test('a transient binding gets the node that asks, and a listed class is built for each node', async () => {
  const container = new Container();
  container.bind(Reader).toSelf();
  container.bind(Scores).toSelf().inSingletonScope();
  const Needy = needing(Reader);
  await using a = await createNode({ container, plugins: [Needy, Scores] });
  await using b = await createNode({ container, plugins: [Needy, Scores] });
  expect([a, b].map((node) => (node.get(Needy).need as Reader).node.id)).toEqual([a.id, b.id]);
  expect(new Set([a.get(Scores), b.get(Scores), container.get(Scores)]).size).toBe(3);
});

test.each([
  ['directly', Reader],
  ['beneath a transient binding', 'outer'],
])("a singleton of the container may not hold a node's service %s", async (_, token) => {
  const container = new Container();
  container.bind(Reader).toSelf().inSingletonScope();
  container.bind('outer').toResolvedValue((reader) => ({ reader }), [Reader]);
  await expect(createNode({ container, plugins: [needing(token)] })).rejects.toMatchObject({
    code: 'PLUGIN_FAILED',
    message: expect.stringMatching(/Needy: Reader is a singleton.*LocalNode\. List its class/),
  });
});

test('a class that the container builds cannot use inject()', async () => {
  const container = new Container();
  container.bind('reader').to(needing(Scores)).inSingletonScope();
  await expect(createNode({ container, plugins: [needing('reader')] })).rejects.toThrow(/inject\(Scores\) has no node/);
});

test('a container that binds by itself neither takes over a plugin nor gains a binding', () => {
  const container = new Container({ autobind: true });
  const labels: string[] = [];
  const setup = { container, plugins: [needing(Scores)], defaults: [], services: new Map(), perPlugin: new Map() };
  new PluginHost(setup).install(({ label }) => labels.push(label));
  expect(labels).toEqual(['Scores', 'Needy']);
  expect(container.isCurrentBound(Scores)).toBe(false);
});

test('a cycle through a decorated class is shown, and configure cannot fill one', async () => {
  class Modern {
    classic: unknown = inject(Classic);
  }
  @injectable()
  class Classic {
    constructor(@inversify.inject(Modern) readonly modern: Modern) {}
  }
  await expect(createNode({ plugins: [Classic] })).rejects.toMatchObject({
    code: 'DEPENDENCY_CYCLE',
    message: expect.stringContaining('Classic → Modern → Classic'),
  });
  await expect(createNode({ plugins: [configure(Reader, {} as never)] })).rejects.toMatchObject({ code: 'BAD_OPTION' });
});

test('the container does not keep a closed node in memory', async () => {
  const folder = project({
    'main.js': `import { setImmediate } from 'node:timers/promises';
      import { Container } from 'inversify';
      import { createNode, inject, LocalNode } from 'peerbus';
      const container = new Container();
      container.bind('reader').toResolvedValue((node) => ({ node }), [LocalNode]);
      container.bind('pool').toDynamicValue((context) => ({ context })).inSingletonScope();
      class User { all = [inject('reader'), inject('pool')]; }
      async function use() {
        const node = await createNode({ container, plugins: [User] });
        await node.close();
        return new WeakRef(node);
      }
      const node = await use();
      for (let round = 0; round < 3; round++) await setImmediate().then(() => gc());
      console.log(node.deref() === undefined, container.isBound('pool'));`,
  });
  expect(await run(['--expose-gc', 'main.js'], folder)).toEqual({ code: 0, stderr: '', stdout: 'true true\n' });
});

test('a container that binds by itself supplies no clock, random source or store', async () => {
  await using node = await createNode({ container: new inversify.Container({ autobind: true }) });
  expect(node.id).toMatch(/^[0-9a-f]{64}$/);
});

test("an older inversify's container, which cannot show its plans, is refused", async () => {
  const container = Object.assign(new Container(), { inspectCurrentPlan: undefined });
  await expect(createNode({ container })).rejects.toMatchObject({
    code: 'BAD_OPTION',
    message: expect.stringContaining('8.3 or later'),
  });
});
