// A protocol with a race, which the simulator finds and replays. Run it with: npx tsx examples/race.ts
import assert from 'node:assert/strict';
import { inject, LocalNode, message, on, plugin, text } from 'peerbus';
import { type Simulation, simulate } from 'peerbus/sim';

const Post = message('board/post', text());
const Like = message('board/like', text());

/** A notice board. It assumes that a post arrives before its likes, which holds on one link but not across two. */
@plugin()
class Board {
  readonly likes = new Map<string, number>();

  @on(Post)
  post(title: string): void {
    this.likes.set(title, 0);
  }

  @on(Like)
  like(title: string): void {
    const count = this.likes.get(title);
    if (count !== undefined) this.likes.set(title, count + 1);
  }
}

/** The mended board, which takes them in either order. */
class MendedBoard extends Board {
  override post(title: string): void {
    this.likes.set(title, this.likes.get(title) ?? 0);
  }

  override like(title: string): void {
    this.likes.set(title, (this.likes.get(title) ?? 0) + 1);
  }
}

/** Likes every post as soon as it comes. */
@plugin()
class Fan {
  private readonly node = inject(LocalNode);

  @on(Post)
  async cheer(title: string): Promise<void> {
    await this.node.broadcast(Like, title);
  }
}

/** The test: whoever reads the board sees one like. */
async function oneLike(sim: Simulation, BoardClass: typeof Board): Promise<void> {
  const author = await sim.add({ name: 'author' });
  await sim.add({ name: 'fan', plugins: [Fan] });
  const reader = await sim.add({ name: 'reader', plugins: [BoardClass] });
  await sim.link('full');
  await sim.sleep(1000);
  await author.broadcast(Post, 'hello');
  await sim.sleep(1000);
  assert.ok(reader.get(BoardClass).likes.get('hello') === 1, 'The reader has lost a like.');
}

const SEEDS = 100;
const latency = [20, 80] as const;

async function firstFailure(BoardClass: typeof Board): Promise<{ seed: number; error: Error } | undefined> {
  for (let seed = 1; seed <= SEEDS; seed++) {
    try {
      await simulate({ seed, latency }, (sim) => oneLike(sim, BoardClass));
    } catch (error) {
      return { seed, error: error as Error };
    }
  }
  return undefined;
}

const failure = await firstFailure(Board);
assert.ok(failure, 'No seed shows the race.');
console.log(`${failure.error.message}\n\nThe same run again, with its messages:`);

const replay = simulate({ seed: failure.seed, latency }, (sim) => {
  sim.events.on('message', ({ action, at, node, peer, name }) => {
    if (action !== 'receive') return;
    console.log(`  ${at.toFixed(1)} ms: ${sim.info(node).name} gets ${name} from ${sim.info(peer).name}`);
  });
  return oneLike(sim, Board);
});
await assert.rejects(replay, { message: failure.error.message });

assert.equal(await firstFailure(MendedBoard), undefined);
console.log(`\nThe mended board passes ${SEEDS} seeds.`);
