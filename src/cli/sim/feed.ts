import { PeerbusError } from '../../node/errors.js';
import { nearestName, quoted } from '../../node/wording.js';
import type { Occurrence, ServiceEvent } from './api.js';

const TYPES: readonly Occurrence['type'][] = ['node', 'link', 'broadcast', 'network', 'message', 'status'];
/** The other two never cease. */
const DEFAULT_FILTER = 'node,link,broadcast,network';

/** Which events a subscriber wants: a list such as `node,link,message:chat`. */
export class Filter {
  private readonly types = new Set<string>();
  private readonly messageNames = new Set<string>();

  constructor(text: string = DEFAULT_FILTER) {
    for (const item of text.split(',').map((each) => each.trim())) {
      if (/^message:./.test(item)) this.messageNames.add(item.slice('message:'.length));
      else if (TYPES.some((type) => type === item)) this.types.add(item);
      else {
        const nearest = nearestName(item, TYPES);
        const advice = nearest ? `Did you mean '${nearest}'?` : `It takes ${TYPES.join(', ')} and message:NAME.`;
        throw new PeerbusError('BAD_OPTION', `The filter has no event type ${quoted(item)}. ${advice}`);
      }
    }
  }

  get wantsMessages(): boolean {
    return this.types.has('message') || this.messageNames.size > 0;
  }

  passes(event: Occurrence): boolean {
    return this.types.has(event.type) || (event.type === 'message' && this.messageNames.has(String(event.name)));
  }
}

interface Subscriber {
  readonly filter: Filter;
  hear(event: ServiceEvent): void;
}

/** Hands events to those who want them. */
export class Feed {
  private readonly subscribers = new Set<Subscriber>();

  /** @param onChange Called when a subscriber has come or gone. */
  constructor(
    private readonly now: () => number,
    private readonly onChange: () => void,
  ) {}

  get size(): number {
    return this.subscribers.size;
  }

  get wantsMessages(): boolean {
    return [...this.subscribers].some(({ filter }) => filter.wantsMessages);
  }

  /** Returns a function that ends the subscription. */
  subscribe(subscriber: Subscriber): () => void {
    this.subscribers.add(subscriber);
    this.onChange();
    return () => {
      if (this.subscribers.delete(subscriber)) this.onChange();
    };
  }

  emit(occurrence: Occurrence): void {
    let event: ServiceEvent | undefined;
    for (const { filter, hear } of this.subscribers) {
      if (!filter.passes(occurrence)) continue;
      event ??= { ...occurrence, at: this.now() };
      hear(event);
    }
  }
}
