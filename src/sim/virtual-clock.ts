import { AsyncResource } from 'node:async_hooks';
import timers from 'node:timers';
import { PeerbusError } from '../node/errors.js';
import { Clock, type Timer } from '../platform/clock.js';
import { TimerHeap } from './timer-heap.js';
import { TrackedWork } from './tracked-work.js';

// Taken now, before a test runner can put fake ones in their place.
const { setImmediate, setTimeout, clearTimeout } = timers;

/** Times are multiples of this fraction of a millisecond, so that sums and differences of them are exact. */
const TICKS_PER_MS = 1024;
/** Node runs every promise and tick between two immediates, and polls for I/O only between batches of them. */
const BATCH = 256;
/** A chain of timers without delay that grows longer than this pays a millisecond a link, so a busy loop ends. */
const FREE_TURNS = 10_000;
/** Real milliseconds for which a simulation with nothing to do waits for something from outside. */
const PATIENCE = 1000;
/** How many times as long it waits for tracked work. */
const TRACKED_PATIENCE = 120;

class VirtualTimer implements Timer {
  slot = 0;

  constructor(
    private readonly heap: TimerHeap<VirtualTimer>,
    public callback: (() => unknown) | undefined,
    /** How many timers without delay led to this one. */
    readonly turns: number,
  ) {}

  cancel(): void {
    this.heap.drop(this, this.slot);
    this.callback = undefined;
  }
}

/** Time that jumps to the next timer whenever everything waits. It runs one callback at a time, in a fixed order. */
export class VirtualClock extends Clock {
  /** The wall time at `now() === 0`. */
  epoch = Date.UTC(2030, 0, 1);

  private time = 0;
  private turns = 0;
  private deferred: (() => void)[] = [];
  private readonly heap = new TimerHeap<VirtualTimer>();
  private readonly tracked = new TrackedWork(() => this.wake());
  private stepsQueued = 0;
  private idleTimer: ReturnType<typeof setTimeout> | undefined;
  private stopped = false;

  /**
   * @param limit The time past which it fails.
   * @param fail Told of a deadlock, of the limit, and of what a callback throws.
   */
  constructor(
    public limit: number,
    private readonly fail: (error: unknown) => void,
  ) {
    super();
  }

  now(): number {
    return this.time;
  }

  wall(): number {
    return this.epoch + Math.floor(this.time);
  }

  after(delay: number, callback: () => unknown): Timer {
    const turns = delay > 0 ? 0 : this.turns + 1;
    const wait = delay > 0 ? Math.ceil(delay * TICKS_PER_MS) / TICKS_PER_MS : Number(turns > FREE_TURNS);
    const timer = new VirtualTimer(this.heap, callback, turns);
    if (wait !== Number.POSITIVE_INFINITY) timer.slot = this.heap.add(timer, this.time + wait);
    this.wake();
    return timer;
  }

  defer(callback: () => void): void {
    this.deferred.push(callback);
    this.wake();
  }

  nextTurn(callback: () => void): void {
    this.after(0, callback);
  }

  track<T>(work: Promise<T>): Promise<T> {
    if (this.stopped) return work;
    this.wake();
    return this.tracked.add(work);
  }

  /** Makes sure that steps are queued. */
  wake(): void {
    if (this.stepsQueued === 0 && !this.stopped) this.queueSteps();
  }

  /** Nothing runs after this, and nothing keeps the process alive. */
  stop(): void {
    this.stopped = true;
    clearTimeout(this.idleTimer);
  }

  /** Bound, so that a step never runs in the asynchronous context of whoever happened to wake the clock. */
  private readonly queueSteps = AsyncResource.bind((): void => {
    clearTimeout(this.idleTimer);
    for (; this.stepsQueued < BATCH; this.stepsQueued++) setImmediate(this.step);
  });

  private readonly step = (): void => {
    let busy = true;
    try {
      busy = !this.stopped && this.runNext();
    } catch (thrown) {
      this.fail(thrown);
    }
    if (--this.stepsQueued > 0 || this.stopped) return;
    if (busy) this.queueSteps();
    else this.idle(1);
  };

  /** Runs one thing, and says whether there was one. */
  private runNext(): boolean {
    if (this.deferred.length > 0) {
      const batch = this.deferred;
      this.deferred = [];
      for (const callback of batch) callback();
      return true;
    }
    const { heap } = this;
    const timer = heap.first;
    if (!timer || heap.firstAt > this.time) {
      if (this.tracked.pending) return this.tracked.releaseNext();
      if (!timer) return false;
      if (heap.firstAt > this.limit) throw this.pastLimit();
      this.time = heap.firstAt;
    }
    const { callback, turns } = timer;
    heap.removeFirst();
    timer.cancel();
    this.turns = turns;
    callback?.();
    return true;
  }

  private idle(round: number): void {
    this.idleTimer = setTimeout(() => {
      if (this.tracked.releaseNext(true)) this.wake();
      else if (this.tracked.pending && round < TRACKED_PATIENCE) this.idle(round + 1);
      else this.fail(this.deadlock());
    }, PATIENCE);
  }

  private deadlock(): PeerbusError {
    const problem = this.tracked.pending
      ? `work given to track() has not ended in ${TRACKED_PATIENCE} real seconds. It must not wait for virtual time`
      : 'no timer is set and no packet is on its way. If it waits for real I/O, wrap that in sim.track()';
    return new PeerbusError('DEADLOCK', `The simulation waits for something that can never happen: ${problem}.`);
  }

  private pastLimit(): PeerbusError {
    const problem = `The simulation reached its time limit of ${this.limit} virtual ms`;
    const advice = "If it only needs longer, raise 'timeLimit'. If it waits for real I/O, wrap that in sim.track()";
    return new PeerbusError('TIME_LIMIT', `${problem}, so it may wait for something that can never happen. ${advice}.`);
  }
}
