import { test } from 'vitest';
import { joinThroughTheirs } from '../discv4/loopback.js';
import { checkLookups } from '../discv4/network.js';

test(
  '36 simulated nodes, more than one answer or one bucket holds, find the nearest to any id',
  () => checkLookups(36),
  300_000,
);

test('the sixteen neighbours that @ethereumjs/devp2p puts in one oversized packet are read', () =>
  joinThroughTheirs(16));
