import { Clock, inject, LocalNode, Logger, PeerbusError, Store } from '../../src/core.js';
import { type Account, bytesFrom } from './account.js';
import { isCurrent, type Proof, type Proofs } from './proof.js';

const STORE_KEY = 'v1/proof';
/** The share of a proof's life that is left when it is renewed. */
const RENEW_WITH = 1 / 3;
/** The most time between two looks at the wall clock, which can jump, and between two tries at a renewal. */
const MAX_PAUSE = 3_600_000;
/** A renewal that fails is tried at least this many times before the proof expires. */
const TRIES = 8;

/** This node's proof. It is stored, so that a restart does not trouble the wallet, and renewed before it expires. */
export class OwnProof {
  current: Proof | undefined;

  private readonly node = inject(LocalNode);
  private readonly clock = inject(Clock);
  private readonly store = inject(Store);
  private readonly log = inject(Logger);

  constructor(
    private readonly account: Account,
    private readonly proofs: Proofs,
    private readonly proofTtl: number,
    private readonly onRenewed: () => void,
  ) {}

  async start(): Promise<void> {
    await this.store.checkFormat(1);
    const bytes = await this.store.get(STORE_KEY);
    const saved = bytes && this.proofs.read(bytes, this.node.id);
    if (saved?.address === this.account.address && isCurrent(saved, this.clock.wall())) this.current = saved;
    else await this.renew();
    this.schedule();
  }

  private get untilDue(): number {
    const { issued = 0, expires = 0 } = this.current ?? {};
    return (expires - (expires - issued) * RENEW_WITH) * 1000 - this.clock.wall();
  }

  private schedule(delay = this.untilDue): void {
    this.clock.after(Math.max(0, Math.min(delay, MAX_PAUSE)), async () => {
      if (this.untilDue > 0) return this.schedule();
      try {
        await this.renew();
        this.onRenewed();
        this.schedule();
      } catch (err) {
        if (this.node.signal.aborted) return;
        this.log.warn(
          { err },
          `The proof of ${this.account.address} was not renewed. Peers refuse it once it expires.`,
        );
        this.schedule((this.proofTtl * RENEW_WITH) / TRIES);
      }
    });
  }

  private async renew(): Promise<void> {
    const { address } = this.account;
    const issued = Math.floor(this.clock.wall() / 1000);
    const claim = { address, id: this.node.id, issued, expires: issued + Math.ceil(this.proofTtl / 1000) };
    const signature = bytesFrom(await this.sign(this.proofs.textOf(claim)));
    const proof = signature && this.proofs.read(this.proofs.encode(claim, signature), claim.id);
    if (!proof) {
      const advice =
        'It must sign the text as it is, by EIP-191, with the key of that address, and return the 65 bytes';
      throw new PeerbusError('SIGN_FAILED', `What 'sign' returned is no signature of ${address}. ${advice}.`);
    }
    await this.store.put(STORE_KEY, proof.bytes);
    this.current = proof;
  }

  private async sign(text: string): Promise<unknown> {
    try {
      return await this.account.sign(text);
    } catch (cause) {
      throw new PeerbusError('SIGN_FAILED', `The wallet did not sign for ${this.account.address}.`, { cause });
    }
  }
}
