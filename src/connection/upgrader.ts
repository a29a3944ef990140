import { type Address, formatAddress, parseAddress } from '../identity/address.js';
import type { Identity } from '../identity/identity.js';
import { KnownProofs } from '../identity/known-proofs.js';
import { makeProof, type ProvenKey } from '../identity/proof.js';
import { abortError, coded, PeerbusError } from '../node/errors.js';
import type { Direction } from '../node/peer.js';
import { ignore } from '../node/promises.js';
import type { Reporter } from '../node/reporter.js';
import { printable, quoted, shortId } from '../node/wording.js';
import type { Clock } from '../platform/clock.js';
import type { Cryptography } from '../platform/cryptography.js';
import type { Handshake, SecureChannel } from './handshake.js';
import { encodeHello, encodeRefusal, readHello } from './hello.js';
import { LaneLink } from './lane-link.js';
import type { Detour, Greeting, Link, LinkTransport, Probe } from './link.js';
import type { Pipe } from './pipe.js';
import { encodeAnswer, encodePreamble, HANDSHAKE_ID, readAnswer, readPreamble, STATUS } from './preamble.js';
import type { Path } from './takeover.js';
import type { Transport } from './transport.js';

const ACCEPTED = encodeAnswer(STATUS.accepted);
const PROBE = encodeRefusal({ code: 'PROBE', message: '' });
const NOT_MOVABLE = encodeRefusal({ code: 'REFUSED', message: 'The peer has no link that may move there.' });
/** One serves all, since an overlay sees about as many probes as links, and making an error is dear. */
const PROBED = new PeerbusError('PEER_CLOSED', 'The connection was only a probe.');
const NO_PLUGINS: Greeting['plugins'] = new Map();

/** What the upgrader needs of its node. */
export interface UpgraderContext {
  readonly identity: Identity;
  readonly cryptography: Cryptography;
  readonly clock: Clock;
  readonly reporter: Reporter;
  readonly network: string;
  readonly handshakeTimeout: number;
  /** What this node says of itself now. */
  greeting(): Greeting;
  /** The open link to this peer, if a connection from `remote` may take it over. */
  movable(id: string, remote: Address): Link | undefined;
}

/** A handshake, and the preamble that asks for it. */
interface Installed {
  readonly handshake: Handshake;
  readonly preamble: Uint8Array;
}

/** A secure channel, and whose key is at its far end. */
interface Proven extends ProvenKey {
  readonly channel: SecureChannel;
  readonly via: string | undefined;
}

/** Finishes an inbound takeover. It runs outside the handshake's time limit, which must not break a promise. */
type Follow = () => Promise<Link>;

/** Makes a link of a pipe: the preamble, a handshake, and then a `Hello` each way. */
export class Upgrader {
  private readonly handshakes = new Map<string, Installed>();
  private preferred: Installed | undefined;
  private lastHello: { readonly addresses: string; readonly bytes: Uint8Array } | undefined;

  private readonly proofs: KnownProofs;

  constructor(private readonly node: UpgraderContext) {
    this.proofs = new KnownProofs(node.cryptography, node.identity);
  }

  /** The latest one dials. */
  addHandshake(handshake: Handshake): void {
    this.preferred = install(handshake);
    this.handshakes.set(handshake.id, this.preferred);
  }

  /** The links that a transport's pipes give. */
  over(transport: Transport): LinkTransport {
    const own = transport.handshake && install(transport.handshake);
    const dialing =
      <T>(upgrade: (pipe: Pipe, address: Address) => Promise<T>) =>
      async (address: Address, signal: AbortSignal): Promise<T> => {
        const pipe = await transport.dial(address, signal);
        return this.attempt('outbound', pipe, signal, () => upgrade(pipe, address));
      };
    const dial = dialing((pipe, address) => this.asDialer(pipe, address, own));
    const probe = dialing((pipe, address) => this.asProbe(pipe, address, own));
    const detour = dialing((pipe, address) => this.asDetour(pipe, address, own));
    const listen = transport.listen?.bind(transport);
    const { schemes, indirect = false } = transport;
    if (!listen) return { schemes, indirect, dial, probe, detour };
    return {
      schemes,
      indirect,
      dial,
      probe,
      detour,
      listen: (address, accept) =>
        listen(address, (pipe) =>
          accept({
            remote: pipe.remote,
            establish: (signal) =>
              this.attempt('inbound', pipe, signal, () => this.asListener(pipe, own)).then((result) =>
                typeof result === 'function' ? result() : result,
              ),
            refuse: () => {
              pipe.write([encodeAnswer(STATUS.busy)]);
              this.turnAway(pipe);
            },
          }),
        ),
    };
  }

  /** Runs a handshake, and tells the `handshake` event how it went. */
  attempt<T>(direction: Direction, pipe: Pipe, signal: AbortSignal, upgrade: () => Promise<T>): Promise<T> {
    return this.node.reporter.attempt('handshake', direction, this.guard(pipe, signal, upgrade));
  }

  /** Closes an inbound pipe unheard. */
  turnAway(pipe: Pipe): void {
    const { events } = this.node.reporter;
    pipe.destroy();
    if (!events.has('handshake')) return;
    const error = new PeerbusError('REFUSED', `${pipe.remote} was turned away before its handshake.`);
    events.emit('handshake', { direction: 'inbound', duration: 0, error });
  }

  /** Bounds an upgrade in time, and leaves no pipe open after a failure. */
  private async guard<T>(pipe: Pipe, signal: AbortSignal, upgrade: () => Promise<T>): Promise<T> {
    const { clock, handshakeTimeout } = this.node;
    let stop: (error: PeerbusError) => void = () => {};
    const stopped = new Promise<never>((_, reject) => {
      stop = reject;
    });
    const abort = (): void => stop(abortError(signal, `The handshake with ${pipe.remote}`));
    const timer = clock.after(handshakeTimeout, () => {
      const limit = `${handshakeTimeout} ms (limits.handshakeTimeout)`;
      stop(new PeerbusError('TIMEOUT', `The handshake with ${pipe.remote} took more than ${limit}.`));
    });
    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    try {
      return await Promise.race([stopped, upgrade()]);
    } catch (thrown) {
      pipe.destroy();
      throw coded(thrown, 'HANDSHAKE_FAILED', `The handshake with ${pipe.remote} failed`);
    } finally {
      timer.cancel();
      signal.removeEventListener('abort', abort);
    }
  }

  private async asDialer(pipe: Pipe, address: Address, own: Installed | undefined): Promise<Link> {
    const proven = await this.callOn(pipe, address, own);
    // The link starts before the listener's `Hello` has come, so that its first signals travel with this node's.
    const unknown = { id: proven.id, instance: '', client: '', addresses: [], plugins: NO_PLUGINS };
    return this.link(proven, unknown, address, 'outbound');
  }

  /** It says so in place of a greeting, and neither end builds a link. */
  private async asProbe(pipe: Pipe, address: Address, own: Installed | undefined): Promise<Probe> {
    const { channel, id } = await this.callOn(pipe, address, own);
    channel.pipe.write([PROBE]);
    return {
      address: formatAddress({ ...address, id }),
      close: () => hangUp(channel.pipe),
      destroy: () => channel.pipe.destroy(),
    };
  }

  private async asDetour(pipe: Pipe, address: Address, own: Installed | undefined): Promise<Detour> {
    const path = pathOf(await this.callOn(pipe, address, own), address);
    const secured = path.channel.pipe;
    return {
      address: path.address,
      close: () => hangUp(secured),
      destroy: () => secured.destroy(),
      takeOver: async (link) => {
        try {
          if (!(link instanceof LaneLink)) throw new PeerbusError('UNSUPPORTED', 'This kind of link cannot move.');
          await link.takeover.offer(path, this.node.handshakeTimeout);
        } catch (error) {
          secured.destroy();
          throw error;
        }
      },
    };
  }

  private async callOn(pipe: Pipe, address: Address, own: Installed | undefined): Promise<Proven> {
    const installed = own ?? this.preferred;
    if (!installed) throw new PeerbusError('UNSUPPORTED', 'This node has no handshake. Install Noise or Tls.');
    pipe.write([installed.preamble]);
    // The handshake starts without waiting for the answer, which saves a round trip.
    const [, proven] = await Promise.all([
      readAnswer(pipe, installed.handshake.id),
      this.secure(pipe, installed, 'dialer', address.id),
    ]);

    if (!proven.sameNetwork) {
      // The listener learns this node's network from its `Hello`, and logs it.
      proven.channel.pipe.write([this.hello()]);
      await readHello(proven.channel.pipe, proven.id);
      const problem = `is not on the network ${quoted(this.node.network)}. Give both nodes the same 'network' option`;
      throw new PeerbusError('WRONG_NETWORK', `${pipe.remote} ${problem}.`);
    }
    return proven;
  }

  private async asListener(pipe: Pipe, own: Installed | undefined): Promise<Link | Follow> {
    const wanted = await readPreamble(pipe);
    const installed = wanted === undefined ? undefined : (own ?? this.handshakes.get(wanted));
    if (!installed || installed.handshake.id !== wanted) {
      pipe.write([encodeAnswer(wanted === undefined ? STATUS.badVersion : STATUS.badHandshake)]);
      await hangUp(pipe);
      const what = wanted === undefined ? 'a version of the protocol' : `the handshake '${printable(wanted)}'`;
      throw new PeerbusError('UNSUPPORTED', `${pipe.remote} asked for ${what} that this node does not have.`);
    }
    pipe.write([ACCEPTED]);
    const proven = await this.secure(pipe, installed, 'listener', undefined);

    const { network, greeting, refusal, takeover } = await readHello(proven.channel.pipe, proven.id);
    if (refusal) {
      await hangUp(proven.channel.pipe);
      throw PROBED;
    }
    if (takeover) return this.considerTakeover(proven, parseAddress(pipe.remote), takeover);
    if (!proven.sameNetwork || network !== this.node.network) {
      proven.channel.pipe.write([
        encodeRefusal({ code: 'WRONG_NETWORK', message: 'This node is on another network.' }),
      ]);
      await hangUp(proven.channel.pipe);
      const networks = `${quoted(network)}, not on ${quoted(this.node.network)}`;
      throw new PeerbusError('WRONG_NETWORK', `${pipe.remote} is on the network ${networks}.`);
    }
    return this.link(proven, greeting, parseAddress(pipe.remote), 'inbound');
  }

  private async considerTakeover(proven: Proven, from: Address, token: Uint8Array): Promise<Follow> {
    const path = pathOf(proven, from);
    const link = this.node.movable(proven.id, from);
    if (!(link instanceof LaneLink)) {
      path.channel.pipe.write([NOT_MOVABLE]);
    } else if (link.takeover.consider(path, token)) {
      const moved = link.takeover.follow(path, this.node.handshakeTimeout).then(() => link);
      moved.catch(ignore);
      return () => moved;
    }
    await hangUp(path.channel.pipe);
    throw new PeerbusError('REFUSED', `${path.channel.pipe.remote} may not take over a link.`);
  }

  private async secure(
    pipe: Pipe,
    { handshake, preamble }: Installed,
    role: 'dialer' | 'listener',
    expected: string | undefined,
  ): Promise<Proven> {
    const { identity, cryptography } = this.node;
    let far: ProvenKey | undefined;
    const channel = await handshake.secure(pipe, {
      role,
      prologue: preamble,
      prove: (binding) => makeProof(cryptography, identity, handshake.id, binding),
      check: (binding, proof) => {
        const claim = this.proofs.check(handshake.id, binding, proof);
        this.checkId(claim.id, expected, pipe);
        far = claim;
      },
    });
    if (!far) throw new PeerbusError('HANDSHAKE_FAILED', `The handshake '${handshake.id}' never checked a proof.`);
    return { channel, via: pipe.via, id: far.id, sameNetwork: far.sameNetwork };
  }

  private checkId(id: string, expected: string | undefined, pipe: Pipe): void {
    if (expected !== undefined && id !== expected) {
      const keys = `${shortId(id)}, not with ${shortId(expected)}`;
      throw new PeerbusError('WRONG_PEER', `${pipe.remote} answered with the key ${keys}. Check the address's id.`);
    }
    if (id === this.node.identity.id) {
      const problem = `${pipe.remote} has this node's own key. A node cannot connect to itself.`;
      throw new PeerbusError('WRONG_PEER', problem, { peer: id });
    }
  }

  private link(proven: Proven, remote: Greeting, at: Address, direction: Direction): Link {
    const { channel, id } = proven;
    const ends = { localId: this.node.identity.id, remote, direction };
    const readGreeting = direction === 'outbound' ? () => greetingOf(channel.pipe, id) : undefined;
    return new LaneLink(pathOf(proven, at), ends, { hello: this.hello(), readGreeting }, this.node.clock);
  }

  /** Of a running node's greeting only the addresses change, so it is encoded again only when they have. */
  private hello(): Uint8Array {
    const greeting = this.node.greeting();
    const addresses = greeting.addresses.join(' ');
    if (this.lastHello?.addresses !== addresses) {
      this.lastHello = { addresses, bytes: encodeHello(this.node.network, greeting) };
    }
    return this.lastHello.bytes;
  }
}

function install(handshake: Handshake): Installed {
  if (!HANDSHAKE_ID.test(handshake.id)) {
    const rule = 'must be 1 to 32 printable ASCII characters';
    throw new PeerbusError('BAD_PLUGIN', `The handshake id ${quoted(String(handshake.id))} ${rule}.`);
  }
  return { handshake, preamble: encodePreamble(handshake.id) };
}

function pathOf({ channel, via, id }: Proven, at: Address): Path {
  return { channel, via, address: formatAddress({ ...at, id }) };
}

/** The greeting of a listener whose proof has shown it to be on this network. */
async function greetingOf(pipe: Pipe, id: string): Promise<Greeting> {
  const { greeting, refusal } = await readHello(pipe, id);
  if (refusal) throw new PeerbusError('REFUSED', `${pipe.remote} refused (${refusal.code}: ${refusal.message})`);
  return greeting;
}

/** Ends a pipe in order, so that a reset cannot overtake the refusal just written. */
function hangUp(pipe: Pipe): Promise<void> {
  return new Promise((resolve) => {
    pipe.attach({ data: () => {}, drain: () => {}, close: () => resolve() });
    pipe.end();
  });
}
