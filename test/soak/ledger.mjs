/** Holds what receivers got against what senders were told is stored. A letter is known by its `life` and `n`. */
export class Ledger {
  faults = [];
  stored = 0;
  repeats = 0;
  #routes = new Map();
  #deaths = new Map();

  /** `enqueue` has resolved. This may be learned after the letter has arrived. */
  store(from, to, { life, n }) {
    const { got, owed } = this.#route(from, to);
    this.stored++;
    if (!got.has(`${life}/${n}`)) owed.add(`${life}/${n}`);
  }

  receive(from, to, { life, n }) {
    const route = this.#route(from, to);
    const deaths = this.#deaths.get(to) ?? 0;
    const order = route.last ? life - route.last.life || n - route.last.n : 1;
    const name = `Letter ${life}/${n} to ${to.slice(0, 8)}`;
    if (order < 0) this.faults.push(`${name} came after a later one.`);
    if (order === 0 && deaths === route.last.deaths) this.faults.push(`${name} came twice with no death between.`);
    if (order === 0) this.repeats++;
    route.last = { life, n, deaths };
    route.got.add(`${life}/${n}`);
    route.owed.delete(`${life}/${n}`);
  }

  /** A receiver that dies may run each sender's latest letter once more. */
  died(id) {
    this.#deaths.set(id, (this.#deaths.get(id) ?? 0) + 1);
  }

  /** The letters that are stored and have not arrived. */
  owed() {
    return [...this.#routes].flatMap(([route, { owed }]) => [...owed].map((letter) => `${letter} ${route}`));
  }

  #route(from, to) {
    const key = `from ${from.slice(0, 8)} to ${to.slice(0, 8)}`;
    if (!this.#routes.has(key)) this.#routes.set(key, { got: new Set(), owed: new Set() });
    return this.#routes.get(key);
  }
}
