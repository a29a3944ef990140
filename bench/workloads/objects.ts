import type { FormatName } from '../ends/move.js';
import type { Rig } from '../harness/rig.js';
import { OURS, type Sampler, type Workload } from '../harness/workload.js';
import { small } from './messages.js';

type MoveSender = typeof import('../ends/move-sender.js');
type MoveReceiver = typeof import('../ends/move-receiver.js');

const RAW_BYTES = 'peerbus-bytes';
const LIBRARY = 'codec-alone';

async function overLink(format: FormatName, rig: Rig): Promise<Sampler> {
  const receiver = rig.spawn<MoveReceiver>('ends/move-receiver');
  const sender = rig.spawn<MoveSender>('ends/move-sender');
  await sender.call('connect', await receiver.call('serve', format), format);
  return async (duration) => {
    const start = performance.now();
    const moves = await sender.call('flood', duration);
    await receiver.call('receive', moves);
    return (moves * 1000) / (performance.now() - start);
  };
}

function objects(format: FormatName): Workload {
  return {
    name: format,
    title: `Small ${format} objects`,
    unit: 'messages/s',
    better: 'higher',
    entrants: [OURS, RAW_BYTES, LIBRARY],
    goals: [{ tier: 'target', against: RAW_BYTES, bound: 0.5, or: { against: LIBRARY, bound: 0.7 } }],
    async prepare(entrant, rig): Promise<Sampler> {
      if (entrant === OURS) return overLink(format, rig);
      if (entrant === RAW_BYTES) return small.prepare(OURS, rig);
      const worker = rig.spawn<MoveSender>('ends/move-sender');
      return (duration) => worker.call('libraryRate', format, duration);
    },
  };
}

/** What the default codec costs. */
export const msgpack: Workload = objects('msgpack');

/** What a reflected protobufjs type costs. */
export const protobuf: Workload = objects('protobuf');
