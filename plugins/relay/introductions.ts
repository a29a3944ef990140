import { type Clock, type Peer, parseAddress } from '../../src/core.js';
import type { wire } from './wire.js';

/** How long one end's question waits for the other's. */
const PATIENCE = 5000;

type Location = wire.Location.$Properties;

/** A peer's questions that wait, by the id of the peer that each is about. */
class Questions {
  readonly waiting = new Map<string, (answer: Location) => void>();
}

/** Tells two peers where the other was seen, once both have asked. So no node's address is told against its will. */
export function introduce(asker: Peer, other: Peer, clock: Clock): Location | Promise<Location> {
  const answerOther = other.state(Questions).waiting.get(asker.id);
  if (answerOther) {
    const [own, peer] = [hostOf(asker), hostOf(other)];
    answerOther({ own: peer, peer: own });
    return { own, peer };
  }
  const { waiting } = asker.state(Questions);
  waiting.get(other.id)?.({});
  return new Promise((resolve) => {
    const answer = (location: Location): void => {
      timer.cancel();
      waiting.delete(other.id);
      resolve(location);
    };
    const timer = clock.after(PATIENCE, () => answer({}));
    waiting.set(other.id, answer);
  });
}

function hostOf(peer: Peer): string {
  return parseAddress(peer.endpoint).host;
}
