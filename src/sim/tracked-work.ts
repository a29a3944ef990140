/** A piece of real work. It has `release` once it has ended. */
interface Piece {
  release: (() => void) | undefined;
}

/** Real work ends in any order. This hands the results on in the order that it began, so that runs repeat. */
export class TrackedWork {
  private readonly pieces: Piece[] = [];

  constructor(private readonly onEnd: () => void) {}

  get pending(): boolean {
    return this.pieces.length > 0;
  }

  add<T>(work: Promise<T>): Promise<T> {
    const piece: Piece = { release: undefined };
    this.pieces.push(piece);
    return new Promise((resolve, reject) => {
      const end = (release: () => void): void => {
        piece.release = release;
        this.onEnd();
      };
      Promise.resolve(work).then(
        (value) => end(() => resolve(value)),
        (error) => end(() => reject(error)),
      );
    });
  }

  /**
   * Hands on the oldest piece's result if it has one, and says whether it did.
   * @param outOfTurn Takes the oldest that has ended, for when an older piece may be waiting for just that.
   */
  releaseNext(outOfTurn = false): boolean {
    const index = outOfTurn ? this.pieces.findIndex(({ release }) => release) : 0;
    const release = this.pieces[index]?.release;
    if (!release) return false;
    this.pieces.splice(index, 1);
    release();
    return true;
  }
}
