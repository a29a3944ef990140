import {
  configure,
  createNode,
  inject,
  Keepalive,
  LocalNode,
  Logger,
  message,
  on,
  PeerbusError,
  Plugins,
  plugin,
  Store,
  text,
} from 'peerbus';
import { expect, test } from 'vitest';

const Chat = message('chat', text());

const labels = (node: LocalNode) =>
  node
    .get(Plugins)
    .list()
    .map(({ label }) => label);

test('defaults come first, and a dependency before what injects it', async () => {
  @plugin({ name: 'inner' })
  class Inner {}
  class Service {
    inner = inject(Inner);
  }
  class Outer {
    service = inject(Service);
  }
  await using node = await createNode({ plugins: [Outer, Outer] });
  expect(labels(node)).toEqual(['Tcp', 'Noise', 'Keepalive', 'inner', 'Outer']);
});

test('a default that is configured takes its listed place', async () => {
  class First {}
  await using node = await createNode({ plugins: [First, configure(Keepalive, { timeout: 50 })] });
  expect(labels(node)).toEqual(['Tcp', 'Noise', 'First', 'Keepalive']);
});

test('a class that is both listed and configured gets its options, in either order', async () => {
  class Scores {
    constructor(readonly options?: { top: number }) {}
  }
  const configured = configure(Scores, { top: 3 });
  for (const plugins of [
    [Scores, configured],
    [configured, Scores],
  ]) {
    await using node = await createNode({ plugins });
    expect(node.get(Scores).options).toEqual({ top: 3 });
  }
});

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

test('optional does not see a plugin that only a later one injects', async () => {
  @plugin()
  class Shared {}
  class Asker {
    shared = inject(Shared, { optional: true });
  }
  class Installer {
    shared = inject(Shared);
  }
  await using early = await createNode({ plugins: [Asker, Installer] });
  await using late = await createNode({ plugins: [Installer, Asker] });
  expect(early.get(Asker).shared).toBeUndefined();
  expect(late.get(Asker).shared).toBe(late.get(Shared));
});

abstract class Ledger {
  abstract kind: string;
}
class PaperLedger extends Ledger {
  kind = 'paper';
}
class StoneLedger extends Ledger {
  kind = 'stone';
}
class Clerk {
  ledger = inject(Ledger);
}

test('a listed subclass stands for its abstract class', async () => {
  await using node = await createNode({ plugins: [Clerk, PaperLedger] });
  expect(node.get(Clerk).ledger.kind).toBe('paper');
  expect(node.get(Ledger)).toBe(node.get(PaperLedger));
});

test('get works in a constructor for what is built, and installs nothing', async () => {
  class Later {}
  class Curious {
    keepalive = inject(LocalNode).get(Keepalive);
    constructor() {
      expect(() => inject(LocalNode).get(Later)).toThrow(/Later is not installed.*not built yet/);
    }
  }
  await using node = await createNode({ plugins: [Curious, Later] });
  expect(node.get(Curious).keepalive).toBeInstanceOf(Keepalive);
  expect(() => node.get(undefined as never)).toThrow(expect.objectContaining({ code: 'BAD_PLUGIN' }));
});

test('each class has a logger and a store of its own', async () => {
  const entries: object[] = [];
  class Inner {
    store = inject(Store);
    log = inject(Logger);
  }
  @plugin({ name: 'outer' })
  class Outer {
    inner = inject(Inner);
    store = inject(Store);
    log = inject(Logger);
  }
  await using node = await createNode({ plugins: [Outer], logger: { warn: (fields) => entries.push(fields) } });
  const outer = node.get(Outer);
  await outer.store.put('key', Uint8Array.of(1));
  expect(await outer.inner.store.get('key')).toBeUndefined();
  expect(await node.get(Store).get('outer/key')).toEqual(Uint8Array.of(1));
  outer.log.warn('a');
  outer.inner.log.warn('b');
  expect(entries).toMatchObject([{ plugin: 'outer' }, { plugin: 'Inner' }]);
});

test('a node made inside a constructor does not take over the injection of the outer one', async () => {
  class Nested {
    inner = createNode();
    node = inject(LocalNode);
  }
  await using outer = await createNode({ plugins: [Nested] });
  await using inner = await outer.get(Nested).inner;
  expect(outer.get(Nested).node.id).toBe(outer.id);
  expect(inner.id).not.toBe(outer.id);
});

const needing = (token: unknown) =>
  class Needy {
    need = inject(token as string);
  };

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
class Ouroboros {
  self = inject(Ouroboros);
}
class OutOfPaper {
  constructor() {
    throw new PeerbusError('OUT_OF_PAPER', 'Add paper.');
  }
}
class Impatient {
  all = inject(Plugins).list();
}

test.each([
  ['DEPENDENCY_CYCLE', /A → B → C → A/, [A]],
  ['PLUGIN_FAILED', /Outer → Broken: no disk/, [Outer]],
  ['BAD_OPTION', /Keepalive is configured twice/, [configure(Keepalive, {}), configure(Keepalive, {})]],
  ['BAD_OPTION', /Did you mean 'timeout'/, [configure(Keepalive, { timout: 1 } as never)]],
  ['BAD_PLUGIN', /receive\(\) has the name of a hook/, [Clash]],
  ['BAD_PLUGIN', /name 'twin' too/, [Twin, class extends Twin {}]],
  ['DEPENDENCY_CYCLE', /: Ouroboros → Ouroboros\./, [needing(Ouroboros)]],
  ['OUT_OF_PAPER', /^Add paper\.$/, [needing(OutOfPaper)]],
  ['BAD_PLUGIN', /Needy → Needy: nothing is bound to 'url'/, [needing(needing('url'))]],
  ['BAD_PLUGIN', /given undefined. Do two files import each other/, [needing(undefined)]],
  ['BAD_PLUGIN', /takes a class, a string or a symbol/, [needing(() => {})]],
  ['BAD_PLUGIN', /Clerk: Ledger could mean PaperLedger or StoneLedger/, [Clerk, PaperLedger, StoneLedger]],
  ['BAD_PLUGIN', /keeps its data under 'Needy' too/, [needing(Store), needing(Store)]],
  ['BAD_OPTION', /plugins\[1\] is not a class/, [PaperLedger, undefined as never]],
  ['BAD_OPTION', /plugins\[0\] is not a class/, [configure(undefined as never, {} as never)]],
  ['BAD_OPTION', /plugins\[0\] is not a class/, [(() => {}) as never]],
  ['NOT_STARTED', /in startup\(\)/, [Impatient]],
])('start-up fails with %s: %s', async (code, pattern, plugins) => {
  await expect(createNode({ plugins })).rejects.toMatchObject({ code, message: expect.stringMatching(pattern) });
  expect(() => inject(LocalNode)).toThrow(/works only in a field initialiser/);
});
