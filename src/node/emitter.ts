import { PeerbusError } from './errors.js';
import type { Events } from './events.js';
import { nearestName, quoted } from './wording.js';

type Listener = (...args: never[]) => unknown;

/** The sending side of `Events`, for plugins that have events of their own. A failing listener harms no other. */
export class Emitter<Args extends Record<keyof Args, unknown[]>> implements Events<Args> {
  /** Each list is replaced, never changed, so a listener may add or remove listeners while it runs. */
  private readonly listeners = new Map<keyof Args, readonly { listener: Listener }[]>();

  /**
   * @param names Every event, so that a misspelt one is an error.
   * @param onFailure Given what a listener throws or rejects with.
   */
  constructor(
    names: readonly (keyof Args & string)[],
    private readonly onFailure: (thrown: unknown, name: keyof Args) => void,
  ) {
    for (const name of names) this.listeners.set(name, []);
  }

  on<Name extends keyof Args>(name: Name, listener: (...args: Args[Name]) => unknown): () => void {
    // `emit` gives a listener only the arguments of the name that it is listed under.
    const entry = { listener: listener as Listener };
    this.listeners.set(name, [...this.listOf(name), entry]);
    return () => {
      const others = this.listOf(name).filter((other) => other !== entry);
      this.listeners.set(name, others);
    };
  }

  /** Whether anyone listens, so that an unheard event need not be built. */
  has(name: keyof Args): boolean {
    return this.listOf(name).length > 0;
  }

  emit<Name extends keyof Args>(name: Name, ...args: Args[Name]): void {
    for (const { listener } of this.listOf(name)) {
      try {
        const result = (listener as (...args: Args[Name]) => unknown)(...args);
        if (result instanceof Promise) result.catch((thrown) => this.onFailure(thrown, name));
      } catch (thrown) {
        this.onFailure(thrown, name);
      }
    }
  }

  private listOf(name: keyof Args): readonly { listener: Listener }[] {
    const list = this.listeners.get(name);
    if (list) return list;
    const names = [...this.listeners.keys()].map(String);
    const nearest = nearestName(String(name), names);
    const advice = nearest ? `Did you mean '${nearest}'?` : `The events are: ${names.join(', ')}.`;
    throw new PeerbusError('BAD_OPTION', `There is no event ${quoted(String(name))}. ${advice}`);
  }
}
