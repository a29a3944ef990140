import { existsSync } from 'node:fs';
import { createNode } from 'peerbus';
import { expect, test } from 'vitest';
import { MAIN, sandbox } from './command.js';

const entriesOf = (stderr: string) =>
  stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

test('named instances share a data directory, and each keeps its id and its lock', async () => {
  const { node, peerbus, path } = sandbox();
  const [plain, named] = await Promise.all([
    node('--data-dir d --listen 127.0.0.1:0'),
    node('--data-dir d --name key'),
  ]);
  expect(named.id).not.toBe(plain.id);
  expect(plain.stdout).toMatch(/^tcp:\/\/[0-9a-f]{64}@127.0.0.1:\d+\n/);
  const second = await peerbus('run --listen 127.0.0.1:0 --data-dir d --name key');
  expect(second).toMatchObject({ code: 1, stderr: expect.stringMatching(/already running.*--name.*DATA_DIR_LOCKED/) });

  await named.stop('SIGKILL');
  const afterCrash = await peerbus('peers --data-dir d --name key');
  expect(afterCrash).toMatchObject({ code: 3, stderr: expect.stringMatching(/No node answers.* are: key\./) });
  expect((await node('--data-dir d --name key')).id).toBe(named.id);
  expect(existsSync(path('.peerbus'))).toBe(false);
});

test.each(['SIGINT', 'SIGTERM'] as const)(
  '%s closes the links and runs cleanup, and the exit code is 0',
  async (signal) => {
    await using other = await createNode({ listen: '127.0.0.1:0' });
    const connected = new Promise<{ closed: Promise<unknown> }>((resolve) => other.events.on('peerConnect', resolve));
    const { node } = sandbox({
      'peers.txt': `# a friend\r\n${other.addresses[0]}\r\n`,
      'tidy.js': `import { inject, Logger } from 'peerbus';
      export class Tidy {
        log = inject(Logger);
        ready() { setInterval(() => {}, 1000); }
        cleanup() { this.log.debug('tidied'); }
      }`,
    });
    const running = await node('--peers peers.txt --plugin tidy.js --log tidy=debug');
    const peer = await connected;
    await running.printed(/A peer has connected/, 'stderr');

    const { code, stdout, stderr } = await running.stop(signal);
    expect({ code, stdout }).toEqual({ code: 0, stdout: `${running.address}\n` });
    expect(await peer.closed).toMatchObject({ code: 'NODE_CLOSED' });
    expect(entriesOf(stderr).filter(({ level }) => level < 30)).toMatchObject([{ plugin: 'Tidy', msg: 'tidied' }]);
  },
);

test('a second signal ends a node whose cleanup hangs', async () => {
  const { node } = sandbox({
    'stuck.js': `export class Stuck {
      cleanup() {
        setInterval(() => process.kill(process.pid, 'SIGINT'), 100);
        return new Promise(() => {});
      }
    }`,
  });
  expect(await (await node('--plugin stuck.js')).stop()).toMatchObject({ code: 130 });
});

test('an error that nothing catches closes the node in order, and the exit code is 1', async () => {
  const { peerbus } = sandbox({
    'faulty.js': `export class Faulty {
      ready() { Promise.reject(new Error('oops')); }
      async cleanup() { await new Promise((done) => setTimeout(done, 50)); console.log('cleaned'); }
    }`,
  });
  const { code, stdout, stderr } = await peerbus('run --listen 127.0.0.1:0 --plugin faulty.js');
  expect({ code, stdout }).toEqual({ code: 1, stdout: expect.stringContaining('cleaned') });
  expect(stderr).toMatch(/\npeerbus: Nothing caught an error: oops \[PLUGIN_FAILED\]\n$/);
});

test.skipIf(!existsSync('/usr/bin/script') || process.platform !== 'linux')(
  'on a terminal the log is readable, and harmless',
  async () => {
    const { exec } = sandbox({
      'loud.js': `import { inject, LocalNode, Logger } from 'peerbus';
      export class Loud {
        node = inject(LocalNode);
        log = inject(Logger);
        ready() { this.log.warn({ said: 'a\\x1b[2Jb' }, 'heard'); setImmediate(() => this.node.close()); }
      }`,
    });
    const line = `"${process.execPath}" "${MAIN}" run --listen 127.0.0.1:0 --plugin loud.js`;
    const { stdout } = await exec(['script', '-qec', line, '/dev/null'], { env: { NO_COLOR: '1' }, stdin: null }).ended;
    expect(stdout).toMatch(/^\d\d:\d\d:\d\d WARN {2}Loud: heard said=a\\u\{1b\}\[2Jb\r$/m);
  },
);
