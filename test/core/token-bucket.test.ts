import { TokenBucket } from 'peerbus';
import { expect, test } from 'vitest';

test('a bucket refuses what it lacks, earns back a debt, and never holds more than its burst', () => {
  let now = 0;
  const bucket = new TokenBucket({ now: () => now }, { burst: 3, perSecond: 10 });
  expect([bucket.tryTake(2), bucket.tryTake(2), bucket.level]).toEqual([true, false, 1]);
  bucket.take(3);
  now = 100;
  expect([bucket.level, bucket.isFull]).toEqual([-1, false]);
  bucket.give(100);
  expect([bucket.level, bucket.isFull]).toEqual([3, true]);
  bucket.rate = { burst: 1, perSecond: 10 };
  expect([bucket.tryTake(), bucket.tryTake()]).toEqual([true, false]);
});

test('an endless rate refuses nothing, even while no time passes', () => {
  const bucket = new TokenBucket({ now: () => 0 }, { burst: Infinity, perSecond: Infinity });
  bucket.take(1e12);
  expect([bucket.tryTake(1e12), bucket.level]).toEqual([true, Infinity]);
});
