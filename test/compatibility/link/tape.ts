import { inject, Pipe, Seams } from 'peerbus';

/** A connection whose far end is the test. */
class TapePipe extends Pipe {
  readonly remote = 'tape://recording';
  readonly written: Buffer[] = [];

  play(bytes: Uint8Array) {
    this.received(bytes);
  }

  write(chunks) {
    this.written.push(Buffer.concat(chunks));
    return true;
  }

  end() {
    this.closed();
  }

  destroy(error) {
    this.closed(error);
  }

  protected throttle() {}
}

/** The transport `tape://`, which has one connection, dialed or accepted. */
export class Tape {
  readonly pipe = new TapePipe();
  accept: () => void;

  constructor() {
    inject(Seams).addTransport({
      schemes: ['tape'],
      dial: async () => this.pipe,
      listen: async (_, accept) => {
        this.accept = () => accept(this.pipe);
        return { addresses: ['tape://live'], close: async () => {} };
      },
    });
  }
}
