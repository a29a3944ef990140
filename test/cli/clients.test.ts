import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { configure, createNode, type LocalNode, message, msgpack, on, plugin, text } from 'peerbus';
import { Admin, rpc } from 'peerbus/admin';
import { Broadcast } from 'peerbus/broadcast';
import { Discovery } from 'peerbus/discovery';
import { Kademlia } from 'peerbus/kademlia';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ID, sandbox } from './command.js';

const Chat = message('chat', text(), { gossip: true });
const Move = message('move', msgpack(), { gossip: true });

@plugin({ name: 'game' })
class Game {
  readonly heard: unknown[] = [];
  @on(Chat) @on(Move) hear(value: unknown) {
    this.heard.push(value);
  }
  @rpc() echo(...args: unknown[]) {
    return args;
  }
  @rpc() never() {
    return new Promise(() => {});
  }
}

const { peerbus, start, path } = sandbox({
  'resident.toml': '[plugins]\ndiscovery.seeds = []\n"./absent.ts" = true',
});
let near: LocalNode;
let far: LocalNode;
let seed: string;
const heard = () => expect.poll(() => far.get(Game).heard, { timeout: 30_000 });

beforeAll(async () => {
  const listen = '127.0.0.1:0';
  far = await createNode({ listen, logger: false, client: 'far\x1b[2J', plugins: [Discovery, Broadcast, Game] });
  [seed] = far.addresses;
  const plugins = [configure(Discovery, { seeds: seed }), Broadcast, Game, configure(Admin, { listen: 0 })];
  near = await createNode({ listen, dataDir: path('.peerbus'), plugins });
  await near.get(Discovery).joined();
});
afterAll(() => Promise.all([near.close(), far.close()]));

test("peers lists one peer a line, and a peer's text stays text", async () => {
  const { code, stdout } = await peerbus('peers');
  expect(code).toBe(0);
  expect(stdout).toMatch(new RegExp(`^${far.id}  tcp://127.0.0.1:\\d+  outbound  .*  far\\\\u\\{1b\\}\\[2J\n$`));
});

test('ping says who answers, or why nobody does', async () => {
  const { code, stdout } = await peerbus(`ping --json --count 2 --interval 0 ${seed}`);
  const reply = { id: far.id, address: seed, client: expect.stringMatching(/^far/), rtt: expect.any(Number) };
  expect([code, ...stdout.split('\n', 2).map((line) => JSON.parse(line))]).toEqual([0, reply, reply]);

  const silent = createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1');
  await once(silent, 'listening');
  const unanswered = await peerbus(`ping --timeout 100 127.0.0.1:${(silent.address() as AddressInfo).port}`);
  silent.close();
  expect(unanswered).toMatchObject({ code: 3, stdout: '' });
});

test('lookup prints the addresses of an id, and exits with 4 if nobody has it', async () => {
  expect(await peerbus(`lookup 0x${far.id.toUpperCase()}`)).toEqual({ code: 0, stdout: `${seed}\n`, stderr: '' });
  expect(await peerbus(`lookup ${ID}`)).toMatchObject({ code: 4, stdout: '' });
  expect(await peerbus(`lookup --closest ${ID}`)).toMatchObject({ code: 0, stdout: `${seed}\n` });
});

test('what put stores through a short-lived node, get returns byte for byte', async () => {
  const bytes = Uint8Array.of(0xff, 0, 13, 10);
  expect(await peerbus(`put blob --config resident.toml --seed ${seed}`, { stdin: bytes })).toMatchObject({
    code: 0,
    stderr: '',
  });
  expect(Buffer.from((await far.get(Kademlia).get('blob')) ?? [])).toEqual(Buffer.from(bytes));
  const reading = start('get blob');
  await reading.ended;
  expect(Buffer.concat(reading.bytes)).toEqual(Buffer.from(bytes));
  expect(await peerbus(`get blob --author ${ID}`)).toMatchObject({ code: 4, stdout: '' });
});

test('publish takes stdin whole or by the line, and encodes as the type says', async () => {
  const published = await peerbus(`publish chat --seed ${seed}`, { stdin: 'one\ntwo\n' });
  expect(published).toEqual({ code: 0, stdout: expect.stringMatching(/^[0-9a-f]+\n$/), stderr: '' });
  await heard().toEqual(['one\ntwo']);
  await peerbus('publish move --lines', { stdin: '\uFEFF{"x":1}\r\n[2]' });
  await heard().toEqual(['one\ntwo', { x: 1 }, [2]]);
  const binary = await peerbus('publish chat', { stdin: Uint8Array.of(0xff) });
  expect(binary).toMatchObject({ code: 2, stderr: expect.stringContaining('--bytes') });
  await peerbus('publish move --bytes', { stdin: Uint8Array.of(0x91, 3) });
  await heard().toContainEqual([3]);
});

test('subscribe prints a line a message, through a short-lived node too', async () => {
  const reader = start(`subscribe chat --count 1 --seed ${seed}`);
  await reader.printed(/Listening/, 'stderr');
  await far.get(Broadcast).publish(Chat, 'a\nb\x1b[2J');
  expect(await reader.ended).toMatchObject({ code: 0, stdout: 'a\\u{a}b\\u{1b}[2J\n' });
});

test('subscribe ends quietly when its reader has gone', async () => {
  const reader = start('subscribe chat');
  await reader.printed(/Listening/, 'stderr');
  reader.child.stdout?.destroy();
  await far.get(Broadcast).publish(Chat, 'unread');
  expect(await reader.ended).toMatchObject({ code: 0, stderr: "Listening for 'chat'\n" });
});

test('subscribe fails when it is cut short of its count', async () => {
  expect(await peerbus('subscribe silence --count 1 --timeout 100')).toMatchObject({ code: 3 });
  const reader = start('subscribe silence --count 1');
  await reader.printed(/Listening/, 'stderr');
  expect(await reader.stop('SIGINT')).toMatchObject({ code: 130 });
});

test('rpc takes JSON or strings, and gives up on a method that never answers', async () => {
  const { stdout } = await peerbus('rpc --json game.echo 1 -2.5 a "1" 12e4 [::1]:1 {"b":null}');
  expect(JSON.parse(stdout)).toEqual([1, -2.5, 'a', '1', '12e4', '[::1]:1', { b: null }]);
  expect(await peerbus('rpc game.never --timeout 50')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('--timeout'),
  });
});

test('token gives access over HTTP, to the namespaces that it names', async () => {
  const env = { PEERBUS_TOKEN: (await peerbus('token --namespace node')).stdout };
  const remote = `rpc --data-dir elsewhere --admin ${near.get(Admin).endpoints.url}`;
  expect(JSON.parse((await peerbus(`${remote} node.info`, { env })).stdout)).toMatchObject({ id: near.id });
  expect(await peerbus(`${remote} game.echo`, { env })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('FORBIDDEN'),
  });
});

test('nothing is sent to another network than the one named', async () => {
  const refusal = { code: 1, stdout: '', stderr: expect.stringContaining('[WRONG_NETWORK]') };
  expect(await peerbus('publish chat hi --network other')).toMatchObject(refusal);
  expect(await peerbus(`publish chat hi --network other --seed ${seed}`)).toMatchObject(refusal);
});

test('rpc follows a subscription, and exits with 3 when the node stops', async () => {
  await using node = await createNode({ dataDir: path('brief'), plugins: [Admin] });
  const reader = start('rpc --data-dir brief --json --subscribe node.peerEvents');
  await reader.printed(/"ready":true/, 'stderr');
  await node.connect(seed);
  expect(JSON.parse(await reader.printed(/.*\n/))).toMatchObject({ event: 'connect', id: far.id });
  await node.close();
  expect(await reader.ended).toMatchObject({ code: 3, stderr: expect.stringContaining('ADMIN_CLOSED') });
});
