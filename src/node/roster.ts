import type { Link } from '../connection/link.js';
import type { Services } from '../message/exchange.js';
import type { Cause, DisconnectReason } from './disconnect-reason.js';
import type { Doorkeepers } from './doorkeepers.js';
import type { Peer } from './peer.js';
import { RemotePeer } from './remote-peer.js';
import { Session, type SessionKeeper } from './session.js';

const REPLACED = { code: 'REPLACED', message: 'A newer link to the same node took its place.' };
const DUPLICATE = { code: 'DUPLICATE', message: 'The two nodes have another link.' };

/** Keeps a node's sessions, one for each pair, and tells the plugins as peers come and go. */
export class Roster implements SessionKeeper {
  /** The admitted ones, as the application sees them. */
  readonly peers = new Map<string, Peer>();
  /** Every session whose link is not yet gone. */
  readonly sessions = new Set<Session>();
  /** Told of each session whose link is gone. */
  onReleased: ((session: Session) => void) | undefined;
  /** By id: the session that the pair has picked, until it ends. */
  private readonly picked = new Map<string, Session>();
  /** Those that wait to be picked, which are few. */
  private readonly unpicked = new Set<Session>();
  /** Those that count against `limits.maxPeers`. */
  private readonly seated = new Set<Peer>();
  /** By id: dialed sessions that agreed before they were picked, for each of which a seat is set aside. */
  private readonly vouched = new Map<string, Session>();
  private notices: (() => void)[] | undefined;

  /** @param onOpen Called for each admitted peer, before the plugins hear of it. */
  constructor(
    readonly services: Services,
    private readonly localPlugins: ReadonlyMap<string, readonly number[]>,
    private readonly doorkeepers: Doorkeepers,
    private readonly onOpen: (peer: Peer) => void,
  ) {}

  /** The session that the pair has picked, in any state but closed. */
  find(id: string): Session | undefined {
    return this.picked.get(id);
  }

  /** Any session with this node that may yet open, or has. */
  findLive(id: string): Session | undefined {
    return this.picked.get(id) ?? [...this.unpicked].find((session) => session.id === id && !session.reason);
  }

  /** Takes over a new link. With `hold`, the peer learns that it is held before it is admitted. */
  adopt(link: Link, hold: boolean): Session {
    const session = new Session(link, this);
    this.sessions.add(session);
    this.unpicked.add(session);
    session.start();
    if (hold) session.holds.pin();
    if (!link.signal) this.chooseAlone(session);
    else if (link.localId < session.id) this.choose(session);
    if (link.awaitsGreeting) this.vouch(session);
    return session;
  }

  /** Drains every link. One that carries others waits for those, since a draining link takes no more of their bytes. */
  disconnectAll(cause: Cause): void {
    const carried = [...this.sessions].filter(({ link }) => link.via !== undefined);
    for (const session of this.sessions) {
      const riders = session.link.via === undefined ? carried.filter(({ link }) => link.via === session.id) : [];
      if (riders.length === 0) {
        session.disconnect(cause);
      } else {
        session.inbox.dispatcher.excuseCurrent();
        Promise.all(riders.map(({ released }) => released)).then(() => session.disconnect(cause));
      }
    }
  }

  facade(session: Session): Peer {
    return new RemotePeer(session, this.localPlugins);
  }

  /**
   * The node with the lower id has picked this link. Connections keep no order between them, so it may have picked
   * another since. It has ended one of the two, and this is the later if it still answers here.
   */
  async selected(session: Session): Promise<void> {
    if (session.link.localId < session.id) return;
    // The last words of a draining link may still be on their way.
    const isDraining = (old: Session): boolean => old.state === 'closing' && sameInstance(old, session);
    for (let old = this.picked.get(session.id); old && !session.reason; old = this.picked.get(session.id)) {
      if (isDraining(old)) await old.closed;
      else if (!(await this.isStillChosen(session))) session.abort(DUPLICATE);
      else if (!isDraining(old)) old.abort(REPLACED);
    }
    if (!session.reason) this.pick(session);
  }

  seat(session: Session): boolean {
    // A doorkeeper that evicts a peer runs hooks, which may end this session too.
    if (!this.doorkeepers.maySeat(session.peer, this.seated) || session.reason) return false;
    // Whichever link the pair has picked takes the seat that was set aside for this peer.
    this.vouched.delete(session.id);
    if (this.full) return false;
    this.seated.add(session.peer);
    return true;
  }

  opened({ id, peer }: Session): void {
    this.peers.set(id, peer);
    this.onOpen(peer);
    this.notify(() => {
      this.services.hooks.peerConnect(peer);
      this.services.reporter.events.emit('peerConnect', peer);
    });
  }

  leaving(session: Session): void {
    this.seated.delete(session.peer);
    if (this.vouched.get(session.id) === session) this.vouched.delete(session.id);
  }

  ended(session: Session, reason: DisconnectReason): void {
    const { id, peer } = session;
    const { hooks, reporter } = this.services;
    reporter.logger.debug({ peer: id, code: reason.code }, `A link ended: ${reason}`);
    this.unpicked.delete(session);
    if (this.picked.get(id) !== session) return;
    this.picked.delete(id);
    if (!this.peers.delete(id)) return;
    this.notify(() => {
      hooks.peerDisconnect(peer, reason);
      reporter.events.emit('peerDisconnect', peer, reason);
    });
  }

  released(session: Session): void {
    this.sessions.delete(session);
    this.onReleased?.(session);
  }

  private get full(): boolean {
    return this.seated.size + this.vouched.size >= this.services.limits.maxPeers;
  }

  /** Where nothing in the peer's greeting could change this end's answer, giving it early saves a round trip. */
  private vouch(session: Session): void {
    const { id } = session;
    const hasRival = (this.picked.get(id) ?? session) !== session || this.vouched.has(id);
    if (hasRival || this.services.hooks.admits || this.doorkeepers.judgeSeats || this.full) return;
    this.vouched.set(id, session);
    session.vouch();
  }

  /** This node has the lower id, so it decides. It keeps the link that it has, if that still works. */
  private async choose(session: Session): Promise<void> {
    for (let old = this.picked.get(session.id); old && !session.reason; old = this.picked.get(session.id)) {
      if (session.link.awaitsGreeting) await session.greeted;
      else if (!old.link.awaitsGreeting && !sameInstance(old, session)) old.abort(REPLACED);
      else if (old.state === 'closing') await old.closed;
      else if (!(await this.answers(old))) old.abort(REPLACED);
      else if (sameInstance(old, session) && (old.state === 'admitting' || old.state === 'open'))
        session.abort(DUPLICATE);
    }
    if (session.reason) return;
    session.link.signal?.({ kind: 'select' });
    this.pick(session);
  }

  /** With no signals to agree by, both ends apply one rule: the older link stays, or in a tie the lower id's. */
  private chooseAlone(session: Session): void {
    // One that ended as it started is no rival.
    if (session.reason) return;
    const old = this.picked.get(session.id);
    const { direction, localId } = session.link;
    const tied = old?.state === 'admitting' && old.link.direction !== direction;
    const wins = tied && (direction === 'outbound') === localId < session.id;
    if (old && (wins || old.state === 'closing' || !sameInstance(old, session))) old.abort(REPLACED);
    if (this.picked.has(session.id)) session.abort(DUPLICATE);
    else if (!session.reason) this.pick(session);
  }

  /** A peer that dials again may have lost its link without this end noticing, so the link is put to the test. */
  private async answers({ peer, link, reason }: Session): Promise<boolean> {
    if (!link.ping) return !reason;
    const received = link.bytesReceived;
    try {
      await peer.ping({ timeout: this.services.limits.admitTimeout / 4 });
      return true;
    } catch {
      return link.bytesReceived > received;
    }
  }

  /** Unlike `answers`, it takes no other byte for an answer: that may have left before the link was given up. */
  private async isStillChosen({ peer, link }: Session): Promise<boolean> {
    try {
      if (link.ping) await peer.ping({ timeout: this.services.limits.admitTimeout });
      return true;
    } catch {
      return false;
    }
  }

  private pick(session: Session): void {
    this.unpicked.delete(session);
    this.picked.set(session.id, session);
    session.admit();
  }

  /**
   * Notices go out one at a time, so that a hook which ends a link cannot put `peerDisconnect` before `peerConnect`.
   */
  private notify(notice: () => void): void {
    if (this.notices) {
      this.notices.push(notice);
      return;
    }
    this.notices = [notice];
    for (const next of this.notices) next();
    this.notices = undefined;
  }
}

function sameInstance(a: Session, b: Session): boolean {
  return a.link.remote.instance === b.link.remote.instance;
}
