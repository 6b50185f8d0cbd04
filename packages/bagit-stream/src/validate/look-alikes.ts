// Bounds the work when very many names differ only in case.
const MAX_MATCHES = 16;

const fold = (path: string) => path.normalize().toLowerCase();

/** Finds the paths that differ from one only in case or Unicode normal form, at 8 bytes a path. */
export class LookAlikes {
  readonly #paths: readonly string[];
  readonly #heads: Int32Array;
  readonly #next: Int32Array;
  // Random, so that no bag can be made to pile its names into one chain.
  readonly #seed = (Math.random() * 2 ** 32) | 0;

  constructor(paths: readonly string[]) {
    this.#paths = paths;
    this.#heads = new Int32Array(paths.length + 1).fill(-1);
    this.#next = new Int32Array(paths.length);
  }

  /** Adds a row, and returns the rows already there that look like it. */
  add(row: number): number[] {
    const folded = fold(this.#paths[row] as string);
    const bucket = this.#bucketOf(folded);
    const matches = this.#matches(bucket, folded);
    if (matches.length < MAX_MATCHES) {
      this.#next[row] = this.#heads[bucket] as number;
      this.#heads[bucket] = row;
    }
    return matches;
  }

  find(path: string): number[] {
    const folded = fold(path);
    return this.#matches(this.#bucketOf(folded), folded);
  }

  #matches(bucket: number, folded: string): number[] {
    const rows: number[] = [];
    for (let row = this.#heads[bucket] as number; row >= 0; row = this.#next[row] as number) {
      if (fold(this.#paths[row] as string) === folded) rows.push(row);
    }
    return rows;
  }

  #bucketOf(folded: string): number {
    let hash = this.#seed;
    for (let index = 0; index < folded.length; index++) {
      hash = Math.imul(hash ^ folded.charCodeAt(index), 0x5bd1e995);
      hash ^= hash >>> 15;
    }
    return (hash >>> 0) % this.#heads.length;
  }
}
