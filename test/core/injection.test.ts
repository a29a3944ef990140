import * as inversify from 'inversify';
import { configure, createNode, inject, Keepalive, LocalNode, message, on, plugin, text } from 'peerbus';
import { expect, test } from 'vitest';

const Chat = message('chat', text());

test('options reach a plugin that another injects first, and there is one instance', async () => {
  @plugin()
  class Scores {
    constructor(readonly options: { top?: number } = {}) {}
  }
  class Game {
    scores = inject(Scores);
  }
  await using node = await createNode({ plugins: [Game, configure(Scores, { top: 3 })] });
  expect(node.get(Game).scores).toBe(node.get(Scores));
  expect(node.get(Scores).options).toEqual({ top: 3 });
});

test('optional finds what is listed later, and installs nothing', async () => {
  class Listed {}
  class Absent {}
  class User {
    found = [inject(Listed, { optional: true }), inject(Absent, { optional: true })];
  }
  await using node = await createNode({ plugins: [User, Listed] });
  expect(node.get(User).found).toEqual([expect.any(Listed), undefined]);
  expect(() => node.get(Absent)).toThrow(/Absent is not installed/);
});

test('hooks are found on listed and decorated classes only, and handlers are inherited', async () => {
  const log: string[] = [];
  class Service {
    startup = () => log.push('service');
  }
  class Base {
    @on(Chat) hear(line: string) {
      log.push(`base ${line}`);
    }
  }
  @plugin()
  class Child extends Base {
    service = inject(Service);
    @on(Chat) override hear(line: string) {
      log.push(`child ${line}`);
    }
  }
  await using node = await createNode({
    plugins: [
      class {
        child = inject(Child);
      },
    ],
  });
  await node.broadcast(Chat, 'hi', { self: true });
  expect(log).toEqual(['child hi']);
});

test("the application's container, and inversify's own decorators, work", async () => {
  @plugin()
  class Scores {
    started = false;
    startup() {
      this.started = true;
    }
  }
  @inversify.injectable()
  class Classic {
    constructor(
      @inversify.inject(LocalNode) readonly node: LocalNode,
      @inversify.inject(Scores) readonly scores: Scores,
      @inversify.inject('url') readonly url: string,
    ) {}
  }
  class Modern {
    classic = inject(Classic);
    url = inject('url');
  }
  const container = new inversify.Container();
  container.bind('url').toConstantValue('db');
  await using node = await createNode({ container, plugins: [Modern] });
  const { classic, url } = node.get(Modern);
  expect([classic.node === node, classic.scores.started, classic.url, url]).toEqual([true, true, 'db', 'db']);
  expect(container.isBound(LocalNode)).toBe(false);
});

class A {
  b = inject(B);
}
class B {
  c = inject(C);
}
class C {
  a = inject(A);
}
class Broken {
  constructor() {
    throw new Error('no disk');
  }
}
class Outer {
  broken = inject(Broken);
}
class Clash {
  @on(Chat) receive() {}
}
@plugin({ name: 'twin' })
class Twin {}

test.each([
  ['DEPENDENCY_CYCLE', /A → B → C → A/, [A]],
  ['PLUGIN_FAILED', /Outer → Broken: no disk/, [Outer]],
  ['BAD_OPTION', /Keepalive is configured twice/, [configure(Keepalive, {}), configure(Keepalive, {})]],
  ['BAD_OPTION', /Did you mean 'timeout'/, [configure(Keepalive, { timout: 1 } as never)]],
  ['BAD_OPTION', /not a class/, [new Twin() as never]],
  ['BAD_PLUGIN', /receive\(\) has the name of a hook/, [Clash]],
  ['BAD_PLUGIN', /name 'twin' too/, [Twin, class extends Twin {}]],
])('start-up fails with %s: %s', (code, pattern, plugins) =>
  expect(createNode({ plugins })).rejects.toMatchObject({ code, message: expect.stringMatching(pattern) }),
);

test('inject outside construction says where it works', () => {
  expect(() => inject(LocalNode)).toThrow(/field initialiser or a constructor/);
});

test('a container that binds by itself supplies no clock, random source or store', async () => {
  await using node = await createNode({ container: new inversify.Container({ autobind: true }) });
  expect(node.id).toMatch(/^[0-9a-f]{64}$/);
});
