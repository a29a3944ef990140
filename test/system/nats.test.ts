import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { connect, nkeys } from '@nats-io/transport-node';
import { bytes, configure, createNode, Keepalive, message, request, text } from 'peerbus';
import { Nats } from 'peerbus/nats';
import { checkLeaks, complianceSuite } from 'peerbus/testing';
import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { loopbackCertificate } from '../support/certificate.js';
import { NATS_SERVER, NatsServer } from './support/nats-server.js';

beforeEach(({ skip }) => skip(!NATS_SERVER, 'This needs nats-server.'));

const Numbered = message('numbered', bytes());
const Shout = request('shout', text(), text());

async function start(listen, options = {}, more = {}) {
  // An outage lasts longer on a busy machine.
  const plugins = [configure(Nats, options), configure(Keepalive, { timeout: 150_000 })];
  const node = await createNode({ listen, plugins, logger: false, ...more });
  node.on(Shout, (line) => line.toUpperCase());
  return node;
}

/** Both send numbered messages as fast as they can. Each fault strikes at its share of the way. */
async function exchange(a, b, faults) {
  const count = 3000;
  const peers = [await a.connect(b.addresses), b.peers.get(a.id)];
  const due = new Map(faults.map((fault, index) => [Math.floor(((index + 1) * count) / (faults.length + 1)), fault]));
  let struck = Promise.resolve();
  const arrivals = [a, b].map((node) => {
    const numbers: number[] = [];
    return new Promise((resolve) => {
      node.on(Numbered, (value) => {
        if (numbers.push(Buffer.from(value).readUInt32BE()) === count) resolve(numbers);
      });
    });
  });
  await Promise.all(
    peers.map(async (peer, side) => {
      for (let number = 0; number < count; number++) {
        const value = Buffer.alloc(4096);
        value.writeUInt32BE(number);
        await peer.send(Numbered, value);
        if (side > 0 || !due.has(number)) continue;
        await struck;
        struck = due.get(number)();
      }
    }),
  );
  const expected = Array.from({ length: count }, (_, number) => number);
  expect(await Promise.all(arrivals)).toEqual([expected, expected]);
  expect(a.peers.get(b.id)).toBe(peers[0]);
  await struck;
}

describe.each([
  ['one server', 1],
  ['a cluster of three, with small payloads', 3],
])('%s', (_, size) => {
  const servers: NatsServer[] = [];
  beforeAll(async () => {
    while (NATS_SERVER && servers.length < size) {
      servers.push(await (size > 1 ? NatsServer.start('max_payload: 16384', [...servers]) : NatsServer.start()));
    }
  });
  afterAll(() => Promise.all(servers.map((server) => server.kill())));
  let turn = 0;
  const onNextServer = ({ listen, ...options }) =>
    createNode({ ...options, listen: listen === 'nats' ? servers[turn++ % size].url : listen });

  for (const { name, run } of complianceSuite({ plugins: [Nats], listen: 'nats', createNode: onNextServer })) {
    test(name, () => checkLeaks(run));
  }
});

test('nothing is lost or reordered when the server is killed and restarted, twice', async () => {
  await using server = await NatsServer.start();
  const warn = vi.fn();
  await using a = await start(undefined, { servers: server.url }, { logger: { warn } });
  await using b = await start(server.url);
  const restart = () => server.kill().then(() => server.start());
  await exchange(a, b, [restart, restart]);
  expect(warn.mock.calls.map(([, line]) => line)).toEqual(Array(2).fill(expect.stringContaining('Lost the NATS')));

  await using late = await start(server.url);
  expect(await (await late.connect(b.addresses)).request(Shout, 'still there')).toBe('STILL THERE');
});

test('nor when the servers of both ends leave a cluster for good, one killed and one frozen', async () => {
  await using spare = await NatsServer.start('', []);
  await using first = await NatsServer.start('', [spare]);
  await using second = await NatsServer.start('', [spare, first]);
  await using a = await start(first.url);
  await using b = await start(second.url);
  await exchange(a, b, [() => first.kill(), async () => second.freeze()]);
});

test('a link ends when the server stays away, and the nodes still close', async () => {
  await using server = await NatsServer.start();
  await checkLeaks(async () => {
    await using a = await start(server.url, {}, { limits: { stallTimeout: 500 } });
    await using b = await start(server.url, {}, { limits: { closeTimeout: 200 } });
    const peer = await a.connect(b.addresses);
    await server.kill();
    await expect(peer.request(Shout, 'anyone')).rejects.toMatchObject({ code: 'PEER_CLOSED' });
  });
});

test('a dial connects once a server is there, and keeps to its prefix', async () => {
  await using server = await NatsServer.start();
  await server.kill();
  await using dialer = await start(undefined, { servers: server.url, prefix: 'fleet.a' });
  await expect(dialer.connect('nats://node-0123456789abcdef')).rejects.toThrow(/Cannot use NATS at .*refused/);
  await expect(start(server.url)).rejects.toMatchObject({ code: 'LISTEN_FAILED' });
  await server.start();
  await using inside = await start(server.url, { prefix: 'fleet.a' });
  await using outside = await start(server.url);
  expect((await dialer.connect(inside.addresses)).id).toBe(inside.id);
  await expect(dialer.connect(outside.addresses)).rejects.toThrow(/No node listens.*'fleet\.a'/);
  await checkLeaks(() => expect(start([server.url, server.url])).rejects.toThrow('listens on NATS once'));
});

test('another client of the server reads no message, and its stray ones do no harm', async () => {
  await using server = await NatsServer.start();
  const other = await connect({ servers: server.url });
  const seen = [];
  other.subscribe('>', { callback: (_, { subject, data }) => void seen.push({ subject, data }) });
  await other.flush();
  await using a = await start(server.url);
  await using b = await start(server.url);
  const peer = await a.connect(b.addresses);
  await peer.request(Shout, 'a secret '.repeat(1000));
  await other.flush();
  const wire = Buffer.concat(seen.map(({ data }) => data));
  expect(wire.length).toBeGreaterThan(18_000);
  expect(wire.toString('latin1')).not.toMatch(/a secret|shout/i);

  for (const subject of new Set(seen.map((each) => each.subject))) {
    for (const stray of ['', 'hello', Uint8Array.of(8, 99)]) other.publish(subject, stray);
  }
  await other.drain();
  expect(await peer.request(Shout, 'fine')).toBe('FINE');
});

/** An operator, an account and a user, as nsc would make them. */
function operatorMode() {
  const [operator, account, user] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createUser()];
  const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
  const jwt = (issuer, subject, claims) => {
    const body = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), iat: 1, nats: { version: 2, ...claims } };
    const signed = `${part({ typ: 'JWT', alg: 'ed25519-nkey' })}.${part(body)}`;
    return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
  };
  const free = { subs: -1, data: -1, payload: -1 };
  const accountJwt = jwt(operator, account, { type: 'account', limits: { ...free, conn: -1 } });
  const block = (name, line) => `-----BEGIN ${name}-----\n${line}\n------END ${name}------`;
  const userJwt = block('NATS USER JWT', jwt(account, user, { type: 'user', ...free }));
  return {
    config: `operator: ${jwt(operator, operator, { type: 'operator' })}
      resolver: MEMORY
      resolver_preload: { ${account.getPublicKey()}: ${accountJwt} }`,
    credentialsWith: (keys = user) => `${userJwt}\n\n${block('USER NKEY SEED', seedOf(keys))}`,
  };
}

const seedOf = (keys) => Buffer.from(keys.getSeed()).toString();
const [member, stranger] = [nkeys.createUser(), nkeys.createUser()];
const { config, credentialsWith } = operatorMode();
const LEAST_RIGHTS = 'permissions: { publish: "peerbus.>", subscribe: "peerbus.>" }';

test.each([
  [
    'a password',
    `authorization { users: [{ user: fleet, password: hunter2right, ${LEAST_RIGHTS} }] }`,
    { user: 'fleet', password: 'hunter2right' },
    { user: 'fleet', password: 'hunter2wrong' },
  ],
  ['a token', 'authorization { token: hunter2right }', { token: 'hunter2right' }, { token: 'hunter2wrong' }],
  [
    'an NKey',
    `authorization { users: [{ nkey: ${member.getPublicKey()} }] }`,
    { nkey: seedOf(member) },
    { nkey: seedOf(stranger) },
  ],
  ['a .creds file', config, { credentials: credentialsWith() }, { credentials: credentialsWith(stranger) }],
])('%s opens the server, and reaches no log, error or address', async (_, config, right, wrong) => {
  await using server = await NatsServer.start(config);
  const said = [];
  const record = (...entry) => said.push(entry);
  const logger = { debug: record, info: record, warn: record, error: record };
  const refusal = await start(server.url, wrong, { logger }).catch((error) => error);
  expect(refusal).toMatchObject({ code: 'LISTEN_FAILED', message: expect.stringContaining('Authorization Violation') });

  await using a = await start(server.url, right, { logger });
  await using b = await start(server.url, right, { logger });
  const peer = await a.connect(b.addresses);
  await server.kill();
  await server.start();
  expect(await peer.request(Shout, 'back')).toBe('BACK');
  const shown = inspect([said, refusal, b.addresses, peer.address, a.get(Nats)], { depth: 8 });
  expect(shown).toContain('Lost the NATS server');
  expect(shown).not.toMatch(/hunter2|SU[A-Z2-7]{56}|eyJ/);
});

test('a subject that the user may not read fails the start', async () => {
  await using server = await NatsServer.start(
    'authorization { users: [{ user: u, password: p, permissions: { subscribe: "other.>" } }] }',
  );
  const starting = () => start(server.url, { user: 'u', password: 'p' });
  await checkLeaks(() => expect(starting()).rejects.toThrow(/Permissions Violation.*peerbus\.v1/));
});

test('TLS to the server is checked, and tls:// takes no server without it', async ({ onTestFinished }) => {
  const { cert, key } = loopbackCertificate();
  const folder = mkdtempSync(join(tmpdir(), 'peerbus-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'pem'), cert + key);
  await using secure = await NatsServer.start(
    `tls { cert_file: "${folder}/pem", key_file: "${folder}/pem", timeout: 30 }`,
  );
  await expect(start(secure.url)).rejects.toThrow(/self.signed/);
  await using node = await start(secure.url, { tls: { ca: cert } });

  await using plain = await NatsServer.start();
  await using dialer = await start(undefined, { servers: plain.url.replace('nats', 'tls') });
  await expect(dialer.connect(node.addresses)).rejects.toThrow(/Cannot use NATS.*tls/);
});
