import { Clock, inject, Seams } from 'peerbus';

/** A plugin that notes every dial of its node, whoever makes it. */
export function dialRecorder() {
  const dials: { at: number; host: string }[] = [];
  class Recorder {
    constructor() {
      const clock = inject(Clock);
      inject(Seams).addDoorkeeper({ mayDial: ({ host }) => dials.push({ at: clock.now(), host }) > 0 });
    }
  }
  return { Recorder, dials };
}
