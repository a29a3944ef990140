import { createHash } from 'node:crypto';
import { bytes, configure, json, message, plugin, protobuf, ReplyError, request, text } from 'peerbus';
import { Groups, onGroup, RoundError } from 'peerbus/groups';
import { simulate } from 'peerbus/sim';
import { expect, test } from 'vitest';
import { peerbus } from '#proto/groups';
import { simulator } from '../support/simulator.js';
import { behaviour, errorsOf, range, recordingLogger } from '../support/world.js';

const Note = message('note', text());
const Share = request<number, number>('share');
const { simulated } = simulator();

@plugin()
class Signer {
  @onGroup(Share)
  sign(share, { group }) {
    return share * 10 + group.index;
  }
}

/** Nodes and their groups, by index. Each node is given the list in another order. */
async function committee(world, size, options = { plugins: [Groups] }) {
  const nodes = [];
  for (const _ of range(size)) nodes.push(await world.add(options));
  nodes.sort((a, b) => (a.id < b.id ? -1 : 1));
  const addresses = nodes.flatMap((node) => node.addresses);
  const join = (node, turn = 0) =>
    node.get(Groups).join('signers', [...addresses.slice(turn), ...addresses.slice(0, turn)]);
  const groups = nodes.map(join);
  await Promise.all(groups.map((group) => group.waitFor()));
  return { nodes, groups, join };
}

behaviour('members agree on indexes, and send to one, to all, and to all but some', async (world) => {
  const { nodes, groups } = await committee(world, 4);
  expect(groups.map(({ index, members, alive }) => [index, members, alive])).toEqual(
    range(4).map((index) => [index, nodes.map(({ id }) => id), range(4)]),
  );
  const heard = range(4).map(() => []);
  for (const group of groups) group.on(Note, (note, { from }) => heard[group.index].push(`${note} from ${from}`));
  await groups[1].send(3, Note, 'one');
  await groups[1].send(1, Note, 'me');
  expect(await groups[1].broadcast(Note, 'all')).toEqual({ sent: [0, 2, 3], failed: [] });
  expect(await groups[1].broadcast(Note, 'some', { except: [0, 3], self: true })).toEqual({ sent: [1, 2], failed: [] });
  await world.until(() => heard.flat().length === 7);
  const expected = [['all'], ['me', 'some'], ['all', 'some'], ['one', 'all']];
  expect(heard).toEqual(expected.map((notes) => notes.map((note) => `${note} from 1`)));
});

behaviour('a round gives each member its own message, and gathers all replies', async (world) => {
  const { groups } = await committee(world, 3, { plugins: [Signer] });
  expect([...(await groups[0].round(Share, (index) => index + 1))]).toEqual([
    [0, 10],
    [1, 21],
    [2, 32],
  ]);
  expect([...(await groups[0].round(Share, 5, { except: [0] }))]).toEqual([
    [1, 51],
    [2, 52],
  ]);
});

test.each(range(20))('a round of 7 with 2 down reaches its quorum of 5, under loss and a partition: seed %i', (seed) =>
  simulate({ seed, latency: [10, 100], loss: 0.05, defaults: { logger: false } }, async (sim) => {
    const { nodes, groups, join } = await committee(sim, 7, { plugins: [Signer] });
    const [caller, restarted, parted, ...rest] = sim.random.sample(range(7));
    const down = rest.slice(0, 2);
    for (const index of [...down, restarted]) await sim.crash(nodes[index]);
    sim.partition(nodes[parted]);
    sim.sleep(sim.random.int(45_000)).then(() => sim.heal());
    const back = sim.sleep(sim.random.int(45_000)).then(async () => join(await sim.restart(nodes[restarted])));

    const replies = await groups[caller].round(Share, 1, { quorum: 5, timeout: 120_000 });
    const up = range(7).filter((index) => !down.includes(index));
    expect([...replies]).toEqual(up.map((index) => [index, 10 + index]));
    await (await back).waitFor(5, { timeout: 60_000 });
  }),
);

simulated('a round resends to the silent alone, and a slow answer still counts', async (sim) => {
  const { groups } = await committee(sim, 4);
  const [start, asked, signals] = [sim.now(), range(4).map(() => []), []];
  const answer = (index, how) =>
    groups[index].on(Share, (_, { signal }) => {
      signals.push(signal);
      return how(asked[index].push(Math.floor((sim.now() - start) / 1000)));
    });
  answer(0, () => 0);
  answer(1, (times) => (times < 3 ? new Promise(() => {}) : 1));
  answer(2, (times) => sim.sleep(3000).then(() => times));
  sim.sleep(1000).then(() => answer(3, () => 3));
  expect([...(await groups[0].round(Share, 0)).values()]).toEqual([0, 1, 1, 3]);
  expect(asked).toEqual([[0], [0, 2, 6], [0, 2], [2]]);
  await sim.sleep(100);
  expect(signals.filter(({ aborted }) => aborted).length).toBeGreaterThanOrEqual(3);
});

simulated('slower members still get their message after the quorum', async (sim) => {
  const { nodes, groups } = await committee(sim, 3);
  const finished = [];
  for (const group of groups)
    group.on(Share, (_, { signal }) => sim.sleep(1).then(() => finished.push(signal.aborted)));
  sim.set({ latency: (_, to) => (to.id === nodes[2].id ? 500 : 1) });
  expect([...(await groups[0].round(Share, 0, { quorum: 2 })).keys()]).toEqual([0, 1]);
  await sim.sleep(10_000);
  expect(finished).toEqual([false, false, false]);
});

simulated('a round that fails names who is missing and who refused', async (sim) => {
  const { nodes, groups } = await committee(sim, 4, { plugins: [Signer] });
  await sim.crash(nodes[2]);
  const late = await groups[0].round(Share, 1, { timeout: 5000 }).catch((error) => error);
  expect(late).toBeInstanceOf(RoundError);
  expect([late.code, late.missing, [...late.replies.keys()].sort()]).toEqual(['TIMEOUT', [2], [0, 1, 3]]);
  expect(late.message).toContain(`3 of the 4 replies that it needs. Missing: 2 (${nodes[2].id.slice(0, 8)})`);

  for (const index of [0, 1]) groups[index].on(Share, () => Promise.reject(new ReplyError('no', index)));
  const start = sim.now();
  const refused = await groups[0].round(Share, 1, { quorum: 3 }).catch((error) => error);
  expect([refused.code, [...refused.failures.values()].map(({ data }) => data)]).toEqual(['NO_QUORUM', [0, 1]]);
  expect(sim.now() - start).toBeLessThan(100);
});

simulated('links are kept up, and who is alive is reported', async (sim) => {
  const { nodes, groups, join } = await committee(sim, 3);
  const log = [];
  for (const name of ['up', 'down']) groups[0].events.on(name, (index) => log.push(`${name} ${index}`));
  await sim.sleep(120_000);
  await nodes[0].peers.get(nodes[1].id).disconnect();
  await groups[0].waitFor(3, { timeout: 1000 });

  const back = await sim.restart(nodes[2]);
  await expect(groups[0].waitFor(3, { timeout: 20_000 })).rejects.toThrow(/2 of the 3 members.*Missing: 2 \(/);
  await expect(groups[0].send(2, Note, '')).rejects.toMatchObject({ code: 'MEMBER_DOWN' });
  expect(await groups[0].broadcast(Note, '')).toMatchObject({ sent: [1], failed: [{ index: 2 }] });
  const rejoined = join(back);
  await groups[0].waitFor();

  for (const group of [groups[1], rejoined]) group.leave();
  await sim.sleep(100);
  expect([log.slice(0, 4), groups[0].alive]).toEqual([['down 1', 'up 1', 'down 2', 'up 2'], [0]]);
  groups[0].leave();
  await sim.sleep(15_000);
  expect(sim.nodes.map(({ peers }) => peers.size)).toEqual([0, 0, 0]);
});

simulated("a non-member is refused, also with the group's fingerprint, and another list is named", async (sim) => {
  const { logger, matching } = recordingLogger();
  const { nodes, groups } = await committee(sim, 2, { plugins: [Groups], logger });
  const [heard, refused] = [[], []];
  groups[0].on(Note, (note) => heard.push(note));
  groups[0].events.on('refuse', (id) => refused.push(id));
  const stranger = await sim.add();
  const fingerprint = createHash('sha256')
    .update(`${groups[0].members.join('\n')}\n\nsigners`)
    .digest()
    .subarray(0, 16);
  const peer = await stranger.connect(nodes[0].addresses);
  peer.send(Note, 'plain');
  peer.send(message('groups/message', protobuf(peerbus.groups.Envelope)), { fingerprint, name: 'note', codec: 'text' });
  await sim.sleep(100);
  expect([heard, refused]).toEqual([[], [stranger.id]]);

  groups[1].leave();
  nodes[1].get(Groups).join('signers', [nodes[0].id, stranger.id]);
  await sim.sleep(100);
  expect([groups[0].alive, matching(/other members in the group 'signers'/).length]).toEqual([[0], 1]);
});

simulated('groups that share members keep their messages and links apart', async (sim) => {
  const { nodes, groups } = await committee(sim, 2);
  const seconds = nodes.map((node) => node.get(Groups).join('second', groups[0].members));
  await seconds[0].waitFor();
  const heard = [];
  nodes[1].get(Groups).on(Note, (note, { group }) => heard.push(`${note} ${group.id}`));
  await groups[0].send(1, Note, 'a');
  await sim.sleep(100);
  for (const group of groups) group.leave();
  await sim.sleep(60_000);
  await seconds[0].send(1, Note, 'b');
  await sim.sleep(100);
  expect([heard, nodes[0].get(Groups).get('signers')]).toEqual([['a signers', 'b second'], undefined]);
});

simulated('a type keeps its priority, compression, codec check and limit', async (sim) => {
  const options = { plugins: [configure(Groups, { maxSize: 3e6 })], bandwidth: 1e6 };
  const { nodes, groups } = await committee(sim, 2, options);
  const Bulk = message(1001, bytes(), { priority: 'low' });
  const Urgent = message('urgent', bytes(), { priority: 'high', compress: true });
  const [heard, errors] = [[], errorsOf(nodes[1])];
  for (const type of [Bulk, Urgent, Note]) groups[1].on(type, () => heard.push(type.name));
  groups[0].send(1, Bulk, new Uint8Array(2e6));
  groups[0].send(1, Urgent, new Uint8Array(3e6));
  groups[0].send(1, message('note', json()), 'in another codec');
  await sim.sleep(2500);
  expect([heard, errors.map(({ message }) => message)]).toEqual([
    ['urgent', 1001],
    [expect.stringMatching(/sent in 'json'/)],
  ]);
  await expect(groups[0].send(1, Bulk, new Uint8Array(3e6 + 1))).rejects.toMatchObject({ code: 'MESSAGE_TOO_LARGE' });
});

simulated('a value that cannot be read has its own code at both ends, and a failed handler does not', async (sim) => {
  const { logger, matching } = recordingLogger();
  const { nodes, groups } = await committee(sim, 2, { plugins: [Signer], logger });
  const errors = errorsOf(nodes[1]);
  const codesOf = (round) => round.catch(({ failures }) => [...failures.values()].map(({ code }) => code));
  groups[1].on(Note, () => {});
  await groups[0].send(1, message('note', json()), 'in another codec');
  const InJson = request('share', json());
  expect(await codesOf(groups[0].round(InJson, 1, { quorum: 1 }))).toEqual(['CODEC_MISMATCH', 'CODEC_MISMATCH']);
  await sim.sleep(100);
  expect(matching(/^warn CODEC_MISMATCH.*dropped a message/)).toHaveLength(1);

  nodes[0].on(Share, (share) => share);
  groups[1].on(Share, () => nodes[1].peers.get(nodes[0].id).request(InJson, 1));
  expect(await codesOf(groups[0].round(Share, 1, { except: [0] }))).toEqual(['REMOTE_ERROR']);
  expect(errors.map(({ code }) => code)).toEqual(['CODEC_MISMATCH', 'CODEC_MISMATCH', 'HANDLER_FAILED']);
});

simulated('every wait ends with an abort, a leave or a close, and mistakes are refused', async (sim) => {
  const absent = 'ab'.repeat(32);
  const codesAfter = async (end) => {
    const [node, controller] = [await sim.add({ plugins: [Groups] }), new AbortController()];
    const group = node.get(Groups).join('g', absent);
    const options = { timeout: Number.POSITIVE_INFINITY, signal: controller.signal };
    const waits = [group.waitFor(2, options), group.round(Share, 1, options)].map((wait) =>
      wait.catch(({ code }) => code),
    );
    await end({ node, group, controller });
    return new Set(await Promise.all(waits));
  };
  expect(await codesAfter(({ controller }) => controller.abort())).toEqual(new Set(['ABORTED']));
  expect(await codesAfter(({ group }) => group.leave())).toEqual(new Set(['GROUP_LEFT']));
  expect(await codesAfter(({ node }) => node.close())).toEqual(new Set(['NODE_CLOSED']));

  const groups = (await sim.add({ plugins: [Groups] })).get(Groups);
  const group = groups.join('g', absent);
  expect(() => groups.join('g', absent)).toThrow(/already/);
  expect(() => groups.join('h', '192.0.2.1:1')).toThrow(/has no id/);
  const mistakes = [
    group.send(2, Note, ''),
    group.round(Share, 1, { quorum: 3 }),
    group.round(Note, ''),
    group.waitFor(3),
  ];
  for (const { reason } of await Promise.allSettled(mistakes)) expect(reason.code).toBe('BAD_OPTION');
});

simulated('what was sent before the members close reaches its handlers', async (sim) => {
  const { nodes, groups } = await committee(sim, 2);
  const heard = [];
  for (const group of groups) group.on(Note, (note) => heard.push(`${note} at ${group.index}`));
  groups[0].broadcast(Note, 'bye', { self: true });
  await Promise.all(nodes.map((node) => node.close()));
  expect([heard, groups[1].alive]).toEqual([['bye at 0', 'bye at 1'], []]);
});

simulated('a message that was not sent is logged, unless its sender looks', async (sim) => {
  const { logger, matching } = recordingLogger();
  const group = (await sim.add({ plugins: [Groups], logger })).get(Groups).join('g', 'ab'.repeat(32));
  await expect(group.send(1 - group.index, Note, '')).rejects.toMatchObject({ code: 'MEMBER_DOWN' });
  for (const act of [() => group.send(1 - group.index, Note, ''), () => group.broadcast(Note, 7)]) {
    await sim.sleep(2000);
    act();
  }
  await sim.sleep(1);
  expect(matching(/^warn/)).toEqual([expect.stringMatching(/MEMBER_DOWN/), expect.stringMatching(/ENCODE_FAILED/)]);
});
