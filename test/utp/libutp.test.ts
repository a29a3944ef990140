// utp-native binds libutp, the reference implementation.
import { once } from 'node:events';
import utp from 'utp-native';
import { describe, expect, onTestFinished, test } from 'vitest';
import { UTP } from '../../plugins/utp/dialect.js';
import { bare, exchange, lossy, rest } from '../arq/bare.js';
import { pattern } from '../arq/path.js';

async function libutp() {
  const socket = utp();
  onTestFinished(() => {
    for (const connection of [...socket.connections]) connection.destroy();
    socket.unref();
    socket.close();
  });
  socket.listen(0, '127.0.0.1');
  await once(socket, 'listening');
  return socket;
}

/** Each resolves to both ends, once the dialer has sent one byte: libutp's listener is mute until then. */
const ROLES = {
  async 'as the dialer'(via) {
    const socket = await libutp();
    const accepted = once(socket, 'connection');
    const pipe = await (await bare(UTP)).dial(await via(socket.address().port));
    const [theirs] = await accepted;
    pipe.write([Uint8Array.of(1)]);
    await once(theirs, 'data');
    return { pipe, theirs };
  },
  async 'as the listener'(via) {
    const { port, first } = await (await bare(UTP)).listen();
    const theirs = (await libutp()).connect(await via(port), '127.0.0.1');
    theirs.write(Buffer.of(1));
    const pipe = await first;
    await pipe.read(1);
    return { pipe, theirs };
  },
};

describe.each(Object.entries(ROLES))('%s', (_, open) => {
  async function connect(via = (port) => port) {
    const ends = await open(via);
    // Whichever end is left over is reset as the test ends.
    ends.theirs.on('error', () => {});
    return ends;
  }

  test.each([
    ['directly', undefined, 2_000_000],
    ['under loss, duplication and reordering', lossy, 300_000],
  ])('bytes cross both ways at once, %s', async (_, via, size) => {
    const { pipe, theirs } = await connect(via);
    theirs.write(pattern(size));
    await exchange(pipe, theirs, size);
  });

  test('libutp reads to our end', async () => {
    const { pipe, theirs } = await connect();
    const chunks = [];
    theirs.on('data', (chunk) => chunks.push(chunk));
    pipe.write([pattern(50_000)]);
    pipe.end();
    await Promise.all([once(theirs, 'end'), rest(pipe)]);
    expect(Buffer.concat(chunks).equals(pattern(50_000))).toBe(true);
  });

  test("we read to libutp's end, and answer it", async () => {
    const { pipe, theirs } = await connect();
    theirs.resume().end(pattern(50_000));
    const [bytes] = await Promise.all([rest(pipe), once(theirs, 'end')]);
    expect(bytes.equals(pattern(50_000))).toBe(true);
  });

  test('libutp hears our reset', async () => {
    const { pipe, theirs } = await connect();
    pipe.destroy();
    expect(await once(theirs, 'error')).toMatchObject([{ code: 'UTP_ECONNRESET' }]);
  });
});
