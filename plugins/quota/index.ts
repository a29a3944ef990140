import {
  Clock,
  type Context,
  inject,
  on,
  type Peer,
  PeerbusError,
  plugin,
  type RequestType,
  type TokenBucket,
} from '../../src/core.js';
import { quoted } from '../primitives/index.js';
import { charge, Ledger, reportOf } from './ledger.js';
import { Line, type QuotaRequestOptions } from './line.js';
import { checkRequest, ITEMS, type QuotaOptions, type Settings, settingsOf } from './options.js';
import { type Price, readTerms, type Terms } from './terms.js';
import { Announcement, BARRIERS, NAME, type wire } from './wire.js';

export type { QuotaRequestOptions } from './line.js';
export type { QuotaOptions } from './options.js';
export { RateCaps, type RateCapsOptions } from './rate-caps.js';
export { type Cost, type Price, type PriceOptions, price, type Terms } from './terms.js';

/** A reply, and who gave it. */
export interface Served<R> {
  readonly peer: Peer;
  readonly reply: R;
}

/** Gives each peer a budget for the requests that this node serves, and keeps this node within its peers' budgets. */
@plugin({ name: NAME, version: 1 })
export class Quota {
  private readonly clock = inject(Clock);
  private readonly settings: Settings;
  private readonly ledger: Ledger;
  private readonly budgets = new Map<Peer, TokenBucket>();
  private readonly lines = new WeakMap<Peer, Line>();

  constructor(options: QuotaOptions = {}) {
    this.settings = settingsOf(options);
    this.ledger = new Ledger(this.clock, this.settings);
  }

  /** As `peer.request`, but it waits until the peer's budget covers it. The value is encoded only then. */
  async request<T, R>(
    peer: Peer,
    type: RequestType<T, R>,
    value: NoInfer<T>,
    options: QuotaRequestOptions = {},
  ): Promise<R> {
    checkRequest('request()', type, options);
    return this.lineTo(peer).request(type, value, options);
  }

  /**
   * Asks the peer whose budget covers the request soonest; of equals the least busy, and then the nearest. The cost
   * counts against that peer before this returns, so concurrent calls spread.
   */
  async requestSoonest<T, R>(
    peers: Iterable<Peer>,
    type: RequestType<T, R>,
    value: NoInfer<T>,
    options: QuotaRequestOptions = {},
  ): Promise<Served<R>> {
    checkRequest('requestSoonest()', type, options);
    const line = this.soonest(peers, type, options.items);
    return { peer: line.peer, reply: await line.request(type, value, options) };
  }

  /** About how many milliseconds a request would wait now, or `undefined` until the peer's terms have come. */
  delay(peer: Peer, type: RequestType, options: Pick<QuotaRequestOptions, 'items'> = {}): number | undefined {
    checkRequest('delay()', type, options);
    return this.lineTo(peer).delayFor(type, options.items);
  }

  /** What the peer has announced, once that has come. A peer without `Quota` has no costs. */
  termsOf(peer: Peer): Terms | undefined {
    return this.lineTo(peer).terms;
  }

  peerConnect(peer: Peer): void {
    const { buffer, recharge, prices } = this.settings;
    const budget = prices.size > 0 ? this.ledger.open(peer.id) : undefined;
    if (budget) this.budgets.set(peer, budget);
    if (!peer.supports(NAME)) return;
    const list = Array.from(prices, ([name, { base, perItem }]) =>
      typeof name === 'string' ? { name, base, perItem } : { opcode: name, base, perItem },
    );
    peer.send(Announcement, budget ? { buffer, recharge, level: reportOf(budget), prices: list } : {});
  }

  /** Charges here, and not around the handler, so that a barrier cannot pass a request that waits for its turn. */
  validate(ctx: Context): boolean {
    const price = ctx.kind === 'request' ? this.settings.prices.get(ctx.name) : undefined;
    const budget = price && this.budgets.get(ctx.peer);
    if (!price || !budget) return true;
    return this.bill(ctx.peer, budget, price, price.base) && this.bill(ctx.peer, budget, price, itemCost(ctx, price));
  }

  peerDisconnect(peer: Peer): void {
    const budget = this.budgets.get(peer);
    this.budgets.delete(peer);
    if (budget) this.ledger.close(peer.id, budget);
  }

  /** @internal */
  @on(Announcement)
  protected announced(announcement: wire.Terms.$Properties, { peer }: Context): void {
    const line = this.lineTo(peer);
    const terms = line.terms ? 'they came twice, or from a peer without the plugin' : readTerms(announcement);
    if (typeof terms !== 'string') line.begin(terms, announcement.level ?? 0);
    else peer.abort({ code: 'BAD_TERMS', message: `The quota's terms are invalid: ${terms}.` });
  }

  /** @internal */
  @on(BARRIERS.high)
  protected report(_barrier: unknown, { peer }: Context): wire.Report.$Properties {
    return { level: reportOf(this.budgets.get(peer)) };
  }

  private bill(peer: Peer, budget: TokenBucket, { type }: Price, cost: number): boolean {
    if (charge(budget, cost)) return true;
    const { buffer, recharge } = this.settings;
    const problem = `${quoted(type.name)} overdrew a budget of ${buffer} that regains ${recharge} a second`;
    peer.abort({ code: 'QUOTA_EXCEEDED', message: `${problem}. Send it through Quota's request(), which waits.` });
    return false;
  }

  private lineTo(peer: Peer): Line {
    if (typeof peer?.request !== 'function') {
      throw new PeerbusError('BAD_OPTION', 'Quota takes a Peer, as node.connect gives it, and not an id.');
    }
    const line = this.lines.get(peer) ?? new Line(peer, this.clock);
    this.lines.set(peer, line);
    return line;
  }

  private soonest(peers: Iterable<Peer>, type: RequestType, items: number | undefined): Line {
    const offers: { line: Line; delay: number; rtt: number }[] = [];
    let refusal: unknown;
    for (const line of Array.from(peers, (peer) => this.lineTo(peer))) {
      if (!line.peer.connected) continue;
      try {
        const delay = line.delayFor(type, items) ?? Number.MAX_VALUE;
        offers.push({ line, delay, rtt: line.peer.rtt ?? Number.MAX_VALUE });
      } catch (thrown) {
        refusal ??= thrown;
      }
    }
    const [best] = offers.sort((a, b) => a.delay - b.delay || a.line.load - b.line.load || a.rtt - b.rtt);
    if (best) return best.line;
    throw refusal ?? new PeerbusError('NO_PEERS', `None of the peers to ask for ${quoted(type.name)} is connected.`);
  }
}

/** What a request's items cost. One that will not decode has none, and the core reports it. */
function itemCost(ctx: Context, { type, perItem, items }: Price): number {
  if (perItem === 0) return 0;
  let value: unknown;
  try {
    value = ctx.read(type);
  } catch {
    return 0;
  }
  const count = items(value);
  if (ITEMS.test(count)) return perItem * count;
  throw new PeerbusError('REFUSED', `The 'items' of ${quoted(type.name)} did not give ${ITEMS.expected}.`);
}
