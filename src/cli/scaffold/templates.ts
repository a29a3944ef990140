/** The text of a new project. */

const TOOLS = ['@types/node', 'tsx', 'typescript'];

/**
 * Each file of the project, by its path.
 * @param versions Those of the tools with which this package was tested.
 */
export function projectFiles(
  name: string,
  tarball: string,
  versions: Readonly<Record<string, string>>,
): Record<string, string> {
  // The ending keeps a project called `map` or `context` from clashing with another name.
  const className = `${name.replace(/(?:^|[._-])(.)/g, (_, letter) => letter.toUpperCase())}Plugin`;
  const manifest = {
    name,
    version: '0.1.0',
    private: true,
    type: 'module',
    scripts: { start: 'peerbus run --config peerbus.toml', test: 'tsc && tsx --test test/plugin.test.ts' },
    dependencies: { peerbus: `file:${tarball}` },
    devDependencies: Object.fromEntries(TOOLS.map((tool) => [tool, versions[tool]])),
  };
  const compilerOptions = {
    target: 'ES2022',
    module: 'NodeNext',
    lib: ['ESNext'],
    types: ['node'],
    strict: true,
    noEmit: true,
    skipLibCheck: true,
  };
  return {
    'package.json': `${JSON.stringify(manifest, undefined, 2)}\n`,
    'tsconfig.json': `${JSON.stringify({ compilerOptions, include: ['src', 'test'] }, undefined, 2)}\n`,
    '.gitignore': 'node_modules/\ndata/\n',
    'peerbus.toml': config(name),
    'README.md': readme(name, tarball),
    'src/plugin.ts': plugin(name, className),
    'test/plugin.test.ts': test(className),
  };
}

function config(name: string): string {
  return `network = "${name}"
listen = "127.0.0.1:0"
dataDir = "data"

[plugins."./src/plugin.ts"]
keep = 100
`;
}

function readme(name: string, tarball: string): string {
  return `# ${name}

A peerbus plugin. Each node keeps the latest notes that were posted anywhere in the network.

\`\`\`sh
npm install
npm test     # checks the types, and runs a network in the simulator
npm start    # runs a node, and prints its address
\`\`\`

In other terminals, start a second node and post a note through it:

\`\`\`sh
npm start -- --name second --seed ADDRESS
npx peerbus publish --config peerbus.toml --name second ${name}/note hello
\`\`\`

peerbus is installed from \`${tarball}\`. Its manual is in \`node_modules/peerbus/docs/\`.
`;
}

function plugin(name: string, className: string): string {
  return `import { type Context, checkOptions, inject, Logger, message, on, plugin, rules, text } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';

/** A gossip type may be published to the whole network. */
export const Note = message('${name}/note', text(), { gossip: true, maxSize: 1024 });

export interface ${className}Options {
  /** How many notes to keep. Default 100. */
  keep?: number;
}

/** Keeps the latest notes that were posted anywhere in the network. */
@plugin({ name: '${name}', version: 1 })
export class ${className} {
  readonly notes: { author: string; note: string }[] = [];
  private readonly broadcast = inject(Broadcast);
  private readonly log = inject(Logger);
  private readonly keep: number;

  constructor(options: ${className}Options = {}) {
    checkOptions('${className}', options, { keep: rules.integer(1) });
    this.keep = options.keep ?? 100;
  }

  /** Sends a note to every node, this one included. */
  async post(note: string): Promise<void> {
    await this.broadcast.publish(Note, note, { self: true });
  }

  @on(Note)
  onNote(note: string, { origin }: Context): void {
    this.log.info({ author: origin, note }, 'A note came');
    this.notes.push({ author: origin, note });
    if (this.notes.length > this.keep) this.notes.shift();
  }
}
`;
}

function test(className: string): string {
  return `import assert from 'node:assert/strict';
import { test } from 'node:test';
import { configure } from 'peerbus';
import { Discovery } from 'peerbus/discovery';
import { simulate } from 'peerbus/sim';
import { ${className} } from '../src/plugin.js';

test('a note reaches every node of a slow network, once', async () => {
  await simulate({ seed: 1, latency: [20, 80] }, async (sim) => {
    const first = await sim.add({ plugins: [Discovery, ${className}] });
    await sim.addMany(9, { plugins: [configure(Discovery, { seeds: first.addresses }), ${className}] });
    await Promise.all(sim.nodes.map((node) => node.get(Discovery).joined()));

    await first.get(${className}).post('hello');
    await sim.sleep(10_000); // Virtual time, so there is no wait.

    for (const node of sim.nodes) {
      assert.deepEqual(node.get(${className}).notes, [{ author: first.id, note: 'hello' }]);
    }
  });
});

test('only the latest notes are kept', async () => {
  await simulate({ seed: 1 }, async (sim) => {
    const node = await sim.add({ plugins: [configure(${className}, { keep: 2 })] });
    for (const note of ['one', 'two', 'three']) await node.get(${className}).post(note);
    await sim.sleep(1000);

    const kept = node.get(${className}).notes.map(({ note }) => note);
    assert.deepEqual(kept, ['two', 'three']);
  });
});
`;
}
