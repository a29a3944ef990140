import fc from 'fast-check';
import { Pipe } from 'peerbus';
import { expect, test } from 'vitest';

/** A pipe whose source is the test. */
class Source extends Pipe {
  readonly remote = 'test://far';
  readonly throttles: boolean[] = [];
  write = () => true;
  end = () => this.closed();
  destroy = (error?: Error) => this.closed(error);
  feed = (chunk: Uint8Array) => this.received(chunk);
  makeRoom = () => this.drained();
  protected throttle(paused: boolean) {
    this.throttles.push(paused);
  }
}

function listen(pipe: Pipe, onData = () => {}) {
  const events: unknown[] = [];
  pipe.attach({
    data(chunk) {
      events.push(...chunk);
      onData();
    },
    drain: () => events.push('drain'),
    close: (error) => events.push(error ?? 'close'),
  });
  return events;
}

test('reads and then a reader get every byte once, in order, and the close last, whatever the timing', async () => {
  const steps = fc.array(fc.oneof(fc.uint8Array(), fc.constantFrom('next', 'pause', 'resume')), { maxLength: 30 });
  const property = fc.asyncProperty(steps, fc.array(fc.nat(8)), fc.boolean(), async (script, lengths, fussy) => {
    const pipe = new Source();
    const sent: number[] = [];
    const reads: Promise<Uint8Array>[] = [];
    let events: unknown[] | undefined;
    let paused = false;
    const setPaused = (value: boolean) => {
      paused = value;
      if (value) pipe.pause();
      else pipe.resume();
    };
    const onData = () => {
      expect(paused).toBe(false);
      if (fussy) setPaused(true);
    };
    const next = () => {
      if (reads.length < lengths.length) reads.push(pipe.read(lengths[reads.length]));
      else events ??= listen(pipe, onData);
    };
    // The last chunk is enough for every read.
    for (const step of [...script, new Uint8Array(100)]) {
      if (step === 'next') next();
      else if (typeof step === 'string') setPaused(step === 'pause');
      else {
        sent.push(...step);
        pipe.feed(step);
      }
    }
    pipe.end();
    while (!events) next();
    while (paused) setPaused(false);

    const read = await Promise.all(reads);
    expect(read.map(({ length }) => length)).toEqual(lengths);
    expect([...Buffer.concat(read), ...events]).toEqual([...sent, 'close']);
  });
  await fc.assert(property, { seed: 2, numRuns: 500 });
});

test('a read made by the reader is served from what has already arrived', async () => {
  const pipe = new Source();
  let read: Promise<Uint8Array> | undefined;
  pipe.feed(new Uint8Array(2000));
  pipe.feed(Uint8Array.of(1, 2, 3));
  const events = listen(pipe, () => {
    read ??= pipe.read(2);
  });
  expect(events.slice(2000)).toEqual([3]);
  expect([...(await read)]).toEqual([1, 2]);
});

test('a failure reaches a paused reader at once, and nothing follows it', () => {
  const pipe = new Source();
  const error = new Error('reset');
  const events = listen(pipe);
  pipe.makeRoom();
  pipe.pause();
  pipe.feed(Uint8Array.of(1));
  pipe.destroy(error);
  pipe.resume();
  pipe.feed(Uint8Array.of(2));
  pipe.makeRoom();
  pipe.end();
  expect(events).toEqual(['drain', error]);
});

test('a read that cannot be filled rejects, before or after the end', async () => {
  const [ended, failed] = [new Source(), new Source()];
  const waiting = ended.read(2);
  ended.feed(Uint8Array.of(1));
  ended.end();
  await expect(waiting).rejects.toMatchObject({ code: 'PEER_CLOSED' });
  failed.destroy(new Error('reset'));
  await expect(failed.read(1)).rejects.toThrow('reset');
});

test('with no reader the source is paused at 64 KiB, unless a read needs more', async () => {
  const pipe = new Source();
  pipe.feed(new Uint8Array(65_535));
  expect(pipe.throttles).toEqual([]);
  pipe.feed(new Uint8Array(1));
  expect(pipe.throttles).toEqual([true]);
  const read = pipe.read(70_000);
  expect(pipe.throttles).toEqual([true, false]);
  pipe.feed(new Uint8Array(5000));
  expect(await read).toHaveLength(70_000);
});
