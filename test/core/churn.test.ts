import fc from 'fast-check';
import { json, message, type Peer, request, stream } from 'peerbus';
import { Memory } from 'peerbus/memory';
import { expect, test } from 'vitest';
import { errorsOf, onTcp, range } from '../support/world.js';

const Count = message('count', json<{ link: number; n: number; pad: string }>(), { compress: true });
const Ask = request<number, number>('ask');
const Flow = stream('flow');
const ACTIONS = ['connect', 'connect', 'send', 'send', 'ask', 'open', 'disconnect', 'abort', 'turn', 'turn'] as const;

test.each([{}, { listen: 'memory://0', plugins: [Memory] }])(
  'random use keeps the promises of the core: %o',
  (options) => {
    const step = fc.tuple(fc.constantFrom(...ACTIONS), fc.nat(2), fc.nat(1));
    const property = fc.asyncProperty(fc.array(step, { minLength: 150, maxLength: 150 }), (steps) =>
      onTcp(async (world) => {
        const nodes = await Promise.all(range(3).map(() => world.add(options)));
        const errors = nodes.map(errorsOf);
        const faults: string[] = [];
        const sent = new Map<Peer, { link: number; n: number }>();
        const received = new Map<number, number>();
        const present = new Set<string>();
        for (const node of nodes) {
          node.events.on('peerConnect', (peer) => {
            if (present.has(node.id + peer.id)) faults.push('two peers for one pair');
            present.add(node.id + peer.id);
            sent.set(peer, { link: sent.size, n: 0 });
          });
          node.events.on(
            'peerDisconnect',
            ({ id }) => present.delete(node.id + id) || faults.push('an unpaired disconnect'),
          );
          node.on(
            Count,
            ({ link, n }) => {
              if (n !== (received.get(link) ?? 0)) faults.push('a gap, a repeat or a swap');
              received.set(link, n + 1);
              return world.sleep(0);
            },
            { concurrency: 50 },
          );
          node.on(Ask, async (n) => n);
          node.on(Flow, ({ readable, writable }) => readable.pipeTo(writable));
        }

        const pending: unknown[] = [];
        const settle = (promise?: Promise<unknown>) =>
          pending.push(promise?.catch((error) => error.code ?? faults.push(String(error))));
        for (const [action, from, offset] of steps) {
          const [node, other] = [nodes[from], nodes[(from + 1 + offset) % 3]];
          const peer = node.peers.get(other.id);
          const counter = peer?.connected ? sent.get(peer) : undefined;
          if (action === 'connect') settle(node.connect(other.addresses));
          else if (action === 'turn') await world.sleep(offset);
          else if (action === 'ask') settle(peer?.request(Ask, 1));
          else if (action === 'open')
            settle(peer?.open(Flow).then(({ writable }) => new Blob(['data']).stream().pipeTo(writable)));
          else if (action === 'disconnect') settle(peer?.disconnect());
          else if (action === 'abort') peer?.abort();
          else if (counter)
            for (const _ of range(80))
              settle(peer?.send(Count, { link: counter.link, n: counter.n++, pad: 'x'.repeat(200) }));
        }
        expect(await Promise.all(pending)).not.toContain('TIMEOUT');
        await Promise.all(nodes.map((node) => node.close()));

        for (const [peer, { link, n }] of sent) {
          const { drained, code } = await peer.closed;
          expect(['CLOSE_TIMEOUT', 'PROTOCOL_ERROR']).not.toContain(code);
          if (drained) expect(received.get(link) ?? 0).toBe(n);
        }
        expect([faults, errors.flat(), [...present]]).toEqual([[], [], []]);
      }),
    );
    return fc.assert(property, { seed: 1, numRuns: 15, endOnFailure: true });
  },
);
