import { type LocalNode, msgpack, type Peer, request } from 'peerbus';
import { Downloader, type Job } from 'peerbus/downloader';
import type { Simulation } from 'peerbus/sim';

export type Page = Uint8Array;
const Get = request('library/get', msgpack<number[]>(), msgpack<(Page | undefined)[]>());

/** The true value of an item: its number, padded. */
export function page(number: number, size = 1024): Page {
  const bytes = new Uint8Array(size);
  new DataView(bytes.buffer).setUint32(0, number);
  return bytes;
}

export const numberOf = (value: Page) => new DataView(value.buffer, value.byteOffset).getUint32(0);
export const upTo = (count: number) => Array.from({ length: count }, (_, index) => index);
export const honest = (items: number[]) => items.map((item) => page(item));
export const never = () => new Promise<never>(() => {});

type Answer = (items: number[]) => (Page | undefined)[] | Promise<(Page | undefined)[]>;

/** A node that downloads, with ways to give it peers and to see what it did. */
export class Reader {
  readonly got: number[] = [];

  private constructor(
    private readonly sim: Simulation,
    public node: LocalNode,
  ) {}

  static async create(sim: Simulation, ...plugins: (new () => object)[]) {
    return new Reader(sim, await sim.add({ plugins: [Downloader, ...plugins] }));
  }

  get downloader() {
    return this.node.get(Downloader);
  }

  async server(answer: Answer = honest, up?: number) {
    const node = await this.sim.add(up ? { bandwidth: { up, down: up } } : {});
    const asked: number[][] = [];
    node.on(Get, (items) => {
      asked.push(items);
      return answer(items);
    });
    const peer: Peer = await this.node.connect(node.addresses);
    return { node, peer, asked };
  }

  start(items: Job<number, Page>['items'], changes: Partial<Job<number, Page>> = {}) {
    return this.downloader.start<number, Page>({
      items,
      itemSize: 1024,
      fetch: (peer, wanted, bounds) => peer.request(Get, wanted, bounds),
      verify: (value, item) => numberOf(value) === item,
      deliver: (results) => this.got.push(...results.map(({ value }) => numberOf(value))),
      ...changes,
    });
  }
}
