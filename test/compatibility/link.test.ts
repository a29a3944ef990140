import { simulate } from 'peerbus/sim';
import { describe, expect, test } from 'vitest';
import { ANSWERS, addTalker, converse, MESSAGES } from './link/conversation.js';
import { readEnd } from './link/reader.js';
import { Tape } from './link/tape.js';
import { fromHex, readRecording, SETS } from './sets.js';

describe.each(SETS)('the link of %s', (set) => {
  const { ids, exported, writes } = readRecording(set, 'link.json');
  const writesOf = (role) => writes.filter(([from]) => from === role).map(([, hex]) => fromHex(hex));

  test.each([
    ['dialer', 'listener'],
    ['listener', 'dialer'],
  ])('a %s holds the recorded conversation with its %s', (role, recorded) =>
    simulate({ seed: 2, secure: true }, async (sim) => {
      const node = await addTalker(sim, role, 'tape://live', Tape);
      const { pipe, accept } = node.get(Tape);
      const play = async () => {
        if (role === 'listener') accept();
        // Each write comes once the node has done all that it can, however it has cut and timed its own.
        for (const bytes of writesOf(recorded)) await sim.sleep(50).then(() => pipe.play(bytes));
        await sim.sleep(50).then(() => pipe.end());
      };
      const [seen] = await Promise.all([converse(node, role, `tape://${ids[recorded]}@recording`), play()]);

      expect(seen).toEqual({
        other: { id: ids[recorded], client: `the ${recorded}`, version: 3, exported },
        messages: MESSAGES.map(([, values]) => values),
        answers: ANSWERS,
        cancelled: ['for ever'],
        errors: [],
        end: { code: 'ALL_SAID', message: 'Goodbye.', remote: role === 'listener', drained: true },
      });
      expect(readEnd(role, Buffer.concat(pipe.written))).toEqual(readEnd(role, Buffer.concat(writesOf(role))));
    }),
  );
});
