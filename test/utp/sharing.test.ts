import { createNode, Datagrams, parseAddress } from 'peerbus';
import { simulate } from 'peerbus/sim';
import { Utp } from 'peerbus/utp';
import { expect, test } from 'vitest';
import { UTP } from '../../plugins/utp/dialect.js';
import { encodeBare, RESET } from '../../plugins/utp/packet.js';
import { Path } from '../arq/path.js';
import { fromHex, readVectors } from '../support/vectors.js';

const ON_LOOPBACK = { listen: 'utp://127.0.0.1:0', plugins: [Utp] };
const SIMULATED = { listen: 'utp://0.0.0.0:0', plugins: [Utp] };
const PUNCH = new Uint8Array(32).fill(0x80);

const nextDatagram = (node) => new Promise((resolve) => node.get(Utp).onDatagram((...heard) => resolve(heard)));

test('dials and raw datagrams leave from the listening socket', async () => {
  await using a = await createNode(ON_LOOPBACK);
  await using b = await createNode(ON_LOOPBACK);
  const [[here], [there]] = [a.get(Utp).endpoints, b.get(Utp).endpoints];
  const heard = nextDatagram(b);
  await a.connect(b.addresses);
  expect(b.peers.get(a.id).address).toBe(a.addresses[0]);
  expect(a.get(Utp).send(PUNCH, there)).toBe(true);
  expect(await heard).toEqual([Buffer.from(PUNCH), here]);
});

test('send says so when no listening socket can reach an address', async () => {
  await using node = await createNode(ON_LOOPBACK);
  await using dialer = await createNode({ plugins: [Utp] });
  const [own] = node.get(Utp).endpoints;
  for (const host of ['::1', 'localhost.test']) expect(node.get(Utp).send(PUNCH, { ...own, host })).toBe(false);
  expect(dialer.get(Utp).send(PUNCH, own)).toBe(false);
});

test('STUN is not taken for uTP, though its responses begin alike', (context) => {
  const { vectors } = readVectors('stun-rfc5769.json', context);
  // This one has the shape of a data packet with an empty extension.
  const ambiguous = `010100042112a442${'00'.repeat(16)}`;
  for (const { message } of [...vectors, { message: ambiguous }]) expect(UTP.parse(fromHex(message))).toBeUndefined();
  expect(UTP.parse(fromHex(ambiguous.replace('2112', '2113')))).toBeDefined();
});

test('a receiver that throws or is removed costs the others nothing', () =>
  simulate({ seed: 1 }, async (sim) => {
    const [a, b] = [await sim.add(SIMULATED), await sim.add()];
    const utp = a.get(Utp);
    const heard = [];
    utp.onDatagram(() => {
      throw new Error('careless');
    });
    utp.onDatagram(() => heard.push('removed'))();
    utp.onDatagram(() => heard.push('kept'));
    (await b.get(Datagrams).bind({ host: '0.0.0.0', port: 0 }, () => {})).send(PUNCH, utp.endpoints[0]);
    await sim.sleep(100);
    expect(heard).toEqual(['kept']);
  }));

test('a punch lets a dial through between two nodes that take nothing unasked', () =>
  simulate({ seed: 1 }, async (sim) => {
    const [a, b] = [await sim.add({ ...SIMULATED, inbound: false }), await sim.add({ ...SIMULATED, inbound: false })];
    const [[here], [there]] = [a.get(Utp).endpoints, b.get(Utp).endpoints];
    const dialing = a.connect(`utp://${b.id}@${there.host}:${there.port}`);
    await sim.sleep(2000);
    expect(b.peers.size).toBe(0);
    b.get(Utp).send(PUNCH, here);
    expect(parseAddress((await dialing).address)).toMatchObject(there);
  }));

test('a reset with the right id is ignored unless it names a segment under way', () => {
  const [id, base] = [0x0100, 0x2000];
  const path = new Path(UTP, {}, [base * 0x10000 + id, 5]);
  path.transfer(1);
  const { connection } = path.dialer;
  connection.receive(UTP.parse(encodeBare({ type: RESET, id, seq: 0, ack: base + 50 })), path.now);
  expect(connection.state).toBe('open');
  connection.receive(UTP.parse(encodeBare({ type: RESET, id, seq: 0, ack: base })), path.now);
  expect(connection.failure).toBe('reset');
});
