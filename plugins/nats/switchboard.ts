import { bytesToHex } from '@noble/hashes/utils.js';
import { PeerbusError, type Pipe, type Random } from '../../src/core.js';
import type { Bus } from './bus.js';
import { ACCEPT, decodeFrame, encodeFrame, type Frame, OPEN, OVERHEAD, PROBE, RESET } from './frame.js';
import { NatsPipe, type PipeSettings } from './nats-pipe.js';

const MAX_DATA = 256 * 1024;
const TOKEN_SIZE = 8;
const OPEN_INTERVAL = 250;
/** A subscription takes a moment to spread through a cluster, and one to return after a restart. */
const MAX_BOUNCES = 5;

export interface SwitchboardSettings extends PipeSettings {
  readonly prefix: string;
  readonly random: Random;
}

/** Takes the frames for one end, or `undefined` for an `OPEN` that nobody heard. */
type Receiver = (frame: Frame | undefined) => void;

/** One node's pipes on a bus. They share one subscription, so that none waits for its own to spread. */
export class Switchboard {
  private readonly instance: string;
  private readonly pipeSubject: string;
  private readonly receivers = new Map<string, Receiver>();
  /** This node's end of each pipe, by the far one, so that a repeated `OPEN` makes no second pipe. */
  private readonly nearEnds = new Map<string, string>();

  constructor(
    readonly bus: Bus,
    private readonly settings: SwitchboardSettings,
  ) {
    this.instance = this.token();
    this.pipeSubject = `${settings.prefix}.v1.pipe.`;
  }

  async start(): Promise<void> {
    await this.bus.subscribe(`${this.pipeSubject}${this.instance}.*`, (subject, bytes) => {
      const frame = bytes && decodeFrame(bytes);
      if (bytes && !frame) return;
      const receiver = this.receivers.get(subject.slice(this.pipeSubject.length));
      if (receiver) receiver(frame);
      else if (frame?.from && frame.kind !== RESET) this.send(frame.from, { kind: RESET });
    });
  }

  /** Resolves to a function that stops the listening. */
  listen(name: string, accept: (pipe: Pipe) => void): Promise<() => void> {
    return this.bus.subscribe(this.doorOf(name), (_, bytes) => {
      const frame = bytes && decodeFrame(bytes);
      if (frame?.kind !== OPEN || !frame.from) return;
      const known = this.nearEnds.get(frame.from);
      const near = known ?? this.newEnd();
      this.send(frame.from, { kind: ACCEPT, from: near, limit: this.settings.window });
      if (known) return;
      this.nearEnds.set(frame.from, near);
      accept(this.pipe(`nats://caller-${frame.from.slice(0, 2 * TOKEN_SIZE)}`, near, frame));
    });
  }

  dial(name: string, signal: AbortSignal): Promise<Pipe> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const { clock, window, prefix } = this.settings;
      const near = this.newEnd();
      const open = encodeFrame({ kind: OPEN, from: near, limit: window });
      const knock = (): void => this.bus.publish(this.doorOf(name), open, this.pipeSubject + near);
      const timer = clock.every(OPEN_INTERVAL, knock);
      const stop = (): void => {
        timer.cancel();
        signal.removeEventListener('abort', abort);
        this.receivers.delete(near);
      };
      const abort = (): void => {
        stop();
        reject(signal.reason);
      };
      let bounces = 0;
      this.receivers.set(near, (frame) => {
        if (frame?.kind === ACCEPT && frame.from) {
          stop();
          resolve(this.pipe(`nats://${name}`, near, frame));
        } else if (!frame && ++bounces >= MAX_BOUNCES) {
          stop();
          const advice = `Check that it is running, on the same cluster and account, with the prefix '${prefix}'`;
          reject(new PeerbusError('DIAL_FAILED', `No node listens at nats://${name}. ${advice}.`));
        }
      });
      signal.addEventListener('abort', abort);
      knock();
    });
  }

  private pipe(remote: string, near: string, { from: far, limit }: Frame): Pipe {
    const carrier = {
      send: (frame: Partial<Frame>) => this.send(far, frame.kind === PROBE ? { ...frame, from: near } : frame),
      maxData: () => Math.max(1, Math.min(MAX_DATA, this.bus.maxPayload - OVERHEAD)),
      release: () => {
        this.receivers.delete(near);
        this.nearEnds.delete(far);
      },
    };
    const pipe = new NatsPipe(remote, carrier, this.settings, limit);
    this.receivers.set(near, (frame) => {
      // A second listener of that name has answered too.
      if (frame?.kind === ACCEPT && frame.from && frame.from !== far) this.send(frame.from, { kind: RESET });
      else if (frame) pipe.take(frame);
    });
    return pipe;
  }

  private send(end: string, frame: Partial<Frame>): void {
    this.bus.publish(this.pipeSubject + end, encodeFrame(frame));
  }

  private doorOf(name: string): string {
    return `${this.settings.prefix}.v1.door.${name}`;
  }

  private newEnd(): string {
    return `${this.instance}.${this.token()}`;
  }

  private token(): string {
    return bytesToHex(this.settings.random.bytes(TOKEN_SIZE));
  }
}
