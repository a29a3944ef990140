import {
  bytes,
  Clock,
  type ConnectOptions,
  checkOptions,
  Identity,
  inject,
  LocalNode,
  Logger,
  on,
  type Peer,
  PeerbusError,
  Plugins,
  plugin,
  request,
  rules,
} from '../../src/core.js';
import { Kademlia, type LookupOptions, type PutResult } from '../kademlia/index.js';
import { Validation } from '../validation/index.js';
import { checkedEthAddress } from './account.js';
import { Directory } from './directory.js';
import { type EthIdentityOptions, type Settings, settingsFrom } from './options.js';
import { OwnProof } from './own-proof.js';
import { isCurrent, MAX_PROOF_SIZE, Proofs } from './proof.js';

export type { EthIdentityOptions };

const NAME = 'eth-identity';
const NOTHING = new Uint8Array(0);

const GetProof = request(`${NAME}/proof`, bytes(), bytes(), { admission: true, maxSize: MAX_PROOF_SIZE });

/** Proves to each peer that this node holds an Ethereum address, admits peers by theirs, and finds a node by one. */
@plugin({ name: NAME, version: 1 })
export class EthIdentity {
  /** This node's Ethereum address, in the mixed case of EIP-55, if it has one. */
  readonly address: string | undefined;

  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly log = inject(Logger);
  private readonly plugins = inject(Plugins);
  private readonly proofs = new Proofs(inject(Identity).network);
  private readonly proven = new WeakMap<Peer, string>();
  private readonly settings: Settings;
  private readonly own: OwnProof | undefined;
  private directory: Directory | undefined;

  constructor(options: EthIdentityOptions = {}) {
    this.settings = settingsFrom(options);
    const { account, proofTtl } = this.settings;
    this.address = account?.address;
    this.own = account && new OwnProof(account, this.proofs, proofTtl, () => this.keepListed());
  }

  /** The address that a peer has proven, if any. An id, such as `ctx.origin`, must be a peer's or this node's. */
  addressOf(peer: Peer | string): string | undefined {
    if ((typeof peer === 'string' ? peer : peer.id) === this.node.id) return this.address;
    const found = typeof peer === 'string' ? this.node.peers.get(peer) : peer;
    return found && this.proven.get(found);
  }

  /** The connected peers that have proven an address. One account may run many nodes. */
  peersOf(address: string): Peer[] {
    const wanted = checkedEthAddress(address);
    return [...this.node.peers.values()].filter((peer) => this.proven.get(peer) === wanted);
  }

  /** Asks Kademlia for the ids of the nodes that hold an address, the latest signed first. Some may have gone since. */
  async find(address: string, options: LookupOptions = {}): Promise<string[]> {
    checkOptions('find()', options, { signal: rules.signal });
    return this.directoryFor('find()').find(checkedEthAddress(address), options);
  }

  /** Connects to another node that proves an address: a peer if there is one, else the first of `find` that answers. */
  async connect(address: string, options: ConnectOptions = {}): Promise<Peer> {
    checkOptions('connect()', options, { signal: rules.signal, transient: rules.boolean });
    const wanted = checkedEthAddress(address);
    const [known] = this.peersOf(wanted).filter((peer) => peer.connected);
    if (known) return this.node.connect(known.id, options);

    const { signal, transient } = options;
    const found = await this.directoryFor('connect()').find(wanted, { signal });
    const ids = found.filter((id) => id !== this.node.id);
    let cause: unknown;
    for (const id of ids) {
      try {
        // The entry may be older than the node's present account, so the link is held only once it has shown this one.
        const peer = await this.node.connect(id, { signal, transient: true });
        if (this.proven.get(peer) === wanted) return transient ? peer : await this.node.connect(id, options);
      } catch (error) {
        if (signal?.aborted || this.node.signal.aborted) throw error;
        cause = error;
      }
    }
    const problem = ids.length > 0 ? `none of its ${ids.length} listed nodes answered for it` : 'no node is listed';
    throw new PeerbusError('DIAL_FAILED', `Cannot reach the Ethereum address ${wanted}: ${problem}.`, { cause });
  }

  /** Lists this node under its address now. It does that by itself too, a second after joining and from then on. */
  async publish(options: LookupOptions = {}): Promise<PutResult> {
    checkOptions('publish()', options, { signal: rules.signal });
    const proof = this.own?.current;
    if (proof) return this.directoryFor('publish()').put(proof, options);
    throw new PeerbusError('BAD_OPTION', "This node has no address to publish. Give EthIdentity 'key' or 'sign'.");
  }

  async startup(): Promise<void> {
    // Unlike an optional injection, this also finds a Kademlia that a later plugin has installed.
    const kademlia = this.plugins.find(Kademlia);
    const services = { node: this.node, clock: this.clock, log: this.log, validation: this.plugins.find(Validation) };
    this.directory = kademlia && new Directory(services, kademlia, this.proofs, this.settings.ttl);
    await this.own?.start();
    this.keepListed();
  }

  async admit(peer: Peer): Promise<boolean> {
    const timeout = this.node.limits.admitTimeout;
    const shown = peer.supports(NAME) ? await peer.request(GetProof, NOTHING, { timeout }) : NOTHING;
    if (shown.length === 0) return !this.settings.required || refuse(peer, 'An Ethereum address must be proven.');

    const proof = this.proofs.read(shown, peer.id);
    if (!proof) return refuse(peer, 'The proof of the Ethereum address is not one for this node id and network.');
    if (!isCurrent(proof, this.clock.wall())) return refuse(peer, `The proof of ${proof.address} has expired.`);
    this.proven.set(peer, proof.address);
    const accepted = await this.settings.allow(proof.address, peer);
    return accepted === true || refuse(peer, `The Ethereum address ${proof.address} is not accepted.`);
  }

  /** @internal */
  @on(GetProof)
  protected showProof(): Uint8Array {
    return this.own?.current?.bytes ?? NOTHING;
  }

  private keepListed(): void {
    if (this.settings.publish && this.own?.current) this.directory?.keep(this.own.current);
  }

  private directoryFor(call: string): Directory {
    if (this.directory) return this.directory;
    const advice = "List Kademlia or Discovery in 'plugins'";
    throw new PeerbusError('UNSUPPORTED', `EthIdentity's ${call} looks an address up in Kademlia. ${advice}.`);
  }
}

/** Unlike a bare `false`, this tells both ends why. */
function refuse(peer: Peer, message: string): false {
  peer.abort({ code: 'REFUSED', message });
  return false;
}
