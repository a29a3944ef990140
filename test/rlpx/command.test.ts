import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { ETH, SNAP } from '@ethereumjs/devp2p';
import { parseEnode } from 'peerbus/rlpx';
import { expect, onTestFinished, test } from 'vitest';
import { readEnodes } from '../../src/cli/config/enode-list.js';
import { WaitLimit } from '../../src/cli/wait-limit.js';
import { sandbox } from '../cli/command.js';
import { onTcp } from '../support/world.js';
import { ethereumjs } from './ethereumjs.js';
import { addNode, enodeOf, idOf } from './nodes.js';

/** The curve's generator. */
const KEY =
  '79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798483ada7726a3c4655da4fbfc0e1108a8fd17b448a68554199c47d08ffb10d4b8';
const at = (port: number) => `enode://${KEY}@127.0.0.1:${port}`;

/** A port that accepts and says nothing. It notes when each connection came and went. */
async function silentPort(log: string[]) {
  const server = createServer((socket) => {
    log.push('came');
    socket
      .on('error', () => {})
      .on('close', () => log.push('went'))
      .resume();
  });
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

test('handshake prints the client and capabilities of each node, and warns of an invalid entry', () =>
  onTcp(async (world) => {
    const ours = await addNode(world, { client: 'ours/1\x1b[0m' });
    const theirs = await ethereumjs([ETH.eth68, SNAP.snap]);
    const { peerbus } = sandbox({ 'nodes.txt': `${enodeOf(ours)}\nnot a node\n` });
    const { code, stdout, stderr } = await peerbus(`handshake -t 10000 -r ${theirs.enode} -f nodes.txt`);
    expect(stdout.trimEnd().split('\n').sort()).toEqual(
      [`${enodeOf(ours)}  ok  ours/1\\u{1b}[0m  demo/1`, `${theirs.enode}  ok  ethereumjs/test  eth/68 snap/1`].sort(),
    );
    expect(stderr).toMatch(/^peerbus: warning: Skipped nodes.txt:2: 'not a node' is not an enode.*\n$/);
    expect(code).toBe(0);
  }));

test('handshake tries all nodes at once, and says why each failed', async () => {
  const log: string[] = [];
  const silent = [at(await silentPort(log)), at(await silentPort(log)), at(await silentPort(log))];
  const { code, stdout, stderr } = await sandbox().peerbus(`--json handshake -r ${silent.join(' -r ')}`);
  const error = { code: 'TIMEOUT', message: 'The handshake took more than 1000 ms (-t).' };
  const results = stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(results).toEqual(silent.map((enode) => ({ enode, ok: false, error })));
  expect(log.slice(0, 3)).toEqual(['came', 'came', 'came']);
  expect([code, JSON.parse(stderr).error.message]).toEqual([3, '3 of 3 handshakes failed.']);
});

test("a node's time does not run while the command is busy", async () => {
  const limit = new WaitLimit(100, new Error('late'));
  let stalledUntil = 0;
  const waited = limit.run(async (signal) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
    stalledUntil = performance.now();
    await once(signal, 'abort');
    return signal.reason.message;
  });
  expect(await waited).toBe('late');
  expect(performance.now() - stalledUntil).toBeGreaterThan(90);
});

test('handshake fails if one node of several does', () =>
  onTcp(async (world) => {
    const node = await addNode(world);
    const wrongKey = enodeOf(node).replace(idOf(node), KEY);
    const { code, stdout } = await sandbox().peerbus(`handshake -t 10000 -r ${enodeOf(node)} -r ${wrongKey}`);
    expect(stdout).toContain(`${enodeOf(node)}  ok`);
    expect(stdout).toMatch(new RegExp(`${wrongKey}  failed  .*another key.*DIAL_FAILED`));
    expect(code).toBe(3);
  }));

test.each([
  ['-r junk', /'junk' is not an enode.*\n.*no valid enode/],
  ['-t 99', /from 100 to 10000/],
  ['-t 10001', /from 100 to 10000/],
  ['-f absent.txt', /absent.txt: there is no such file/],
])('handshake %s is a wrong usage', async (args, problem) => {
  expect(await sandbox().peerbus(`handshake ${args}`)).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(problem),
  });
});

test('a list of enodes is read as people save it', async () => {
  const secret = 'ab'.repeat(32);
  const lines = [
    '\uFEFF# boot nodes',
    `  ${at(1)}\t# the first`,
    '',
    `["${at(2).toUpperCase()}", // from JSON`,
    `“${at(3)}?discport=9”;;`,
    `\u200B${at(1)}\u00A0`,
    `${at(30)} 303`,
    secret,
    ']',
  ];
  const file = sandbox().write('nodes.txt', Buffer.from(lines.join('\r\n'), 'utf16le'));
  const warnings: string[] = [];
  const enodes = await readEnodes([], [file], { warn: (text) => warnings.push(text) });
  expect(enodes).toEqual([at(1), at(2), `${at(3)}?discport=9`]);
  expect(warnings).toEqual([expect.stringMatching(/:7: .*:30 303/), expect.stringContaining(":8: 'abababab…'")]);
});

test('run has a capability listen on an enode, and keeps the enodes of its peer list', () =>
  onTcp(async (world) => {
    const friend = await addNode(world);
    const plugin = `
      import { inject } from 'peerbus';
      import { Rlpx } from 'peerbus/rlpx';
      export class Demo {
        constructor() { inject(Rlpx).addCapability({ name: 'demo', version: 1, messages: {} }); }
      }`;
    const { node, peerbus } = sandbox({ 'peers.txt': enodeOf(friend), 'demo.mjs': plugin });
    const running = await node('--listen enode://127.0.0.1:0 --peers peers.txt --plugin ./demo.mjs');
    const enode = await running.printed(/^(enode:.*)\n/m);
    await world.until(() => friend.peers.has(parseEnode(enode).id));
    const guest = await addNode(world);
    await (await guest.connect(enode)).ping();
    const { stdout } = await peerbus('peers');
    expect(stdout).toMatch(new RegExp(`${idOf(friend)}.*outbound`));
    expect(stdout).toMatch(new RegExp(`${idOf(guest)}.*inbound`));
    expect(running.stderr).not.toMatch(/"level":[45]0/);
  }));
