import type { Member } from './roster.js';

/** The links that a topology or a user has asked for. Nodes do not redial these, so the service does. */
export class Wiring {
  private readonly wires = new WeakMap<Member, Set<Member>>();

  add(a: Member, b: Member): void {
    this.of(a).add(b);
    this.of(b).add(a);
  }

  delete(a: Member, b: Member): void {
    this.of(a).delete(b);
    this.of(b).delete(a);
  }

  /** The running nodes that a node should have a link to, and has not. */
  missing(member: Member): Member[] {
    return [...this.of(member)].filter((other) => other.isRunning && !member.isLinkedTo(other));
  }

  private of(member: Member): Set<Member> {
    const ends = this.wires.get(member) ?? new Set();
    this.wires.set(member, ends);
    return ends;
  }
}
