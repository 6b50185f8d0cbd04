import { ALGORITHMS, type Algorithm, type Digests } from "../hash/algorithms.js";
import { type Limits, nameCounter } from "../limits.js";
import { COMPUTED, DigestTable } from "./digest-table.js";

/** Something other than a folder has this path. */
export const PRESENT = 1;
/** It is a file, and it was read to its end. */
export const READ = 2;
export const FOLDER = 4;
/** It is named in fetch.txt. */
export const TO_FETCH = 8;

const FIRST_LISTING = 16;
export const LISTED_ANYWHERE: number = FIRST_LISTING * (2 ** ALGORITHMS.length - 1);

/** The flag of a path that the manifest, or for a tag file the tag manifest, of this algorithm lists. */
export function listedIn(algorithm: Algorithm): number {
  return FIRST_LISTING << ALGORITHMS.indexOf(algorithm);
}

/** Every path that a bag holds or mentions. It is kept in columns, since there can be millions. */
export class Inventory {
  readonly paths: string[] = [];
  readonly #rows = new Map<string, number>();
  readonly #flags: number[] = [];
  readonly #sizes: number[] = [];
  readonly #tables: Partial<Record<Algorithm, DigestTable>> = {};
  readonly #count: (name: string) => void;

  constructor(limits: Limits) {
    this.#count = nameCounter(limits);
  }

  find(path: string): number | undefined {
    return this.#rows.get(path);
  }

  /** The path's row, new if need be. */
  rowOf(path: string): number {
    let row = this.#rows.get(path);
    if (row !== undefined) return row;
    this.#count(path);
    row = this.paths.push(path) - 1;
    this.#rows.set(path, row);
    this.#flags.push(0);
    this.#sizes.push(0);
    return row;
  }

  pathOf(row: number): string {
    return this.paths[row] as string;
  }

  /** Whether the row has any of these flags. */
  is(row: number | undefined, flags: number): boolean {
    return row !== undefined && ((this.#flags[row] as number) & flags) !== 0;
  }

  mark(row: number, flags: number): void {
    this.#flags[row] = (this.#flags[row] as number) | flags;
  }

  unmark(row: number, flags: number): void {
    this.#flags[row] = (this.#flags[row] as number) & ~flags;
  }

  sizeOf(row: number): number {
    return this.#sizes[row] as number;
  }

  digests(algorithm: Algorithm): DigestTable {
    this.#tables[algorithm] ??= new DigestTable(algorithm);
    return this.#tables[algorithm];
  }

  markRead(row: number, size: number, digests: Digests): void {
    this.mark(row, READ);
    this.#sizes[row] = size;
    for (const algorithm of ALGORITHMS) {
      const digest = digests[algorithm];
      if (digest !== undefined) this.digests(algorithm).set(row, COMPUTED, digest);
    }
  }

  computedDigests(row: number): Digests {
    const digests: Digests = {};
    for (const algorithm of ALGORITHMS) {
      const digest = this.#tables[algorithm]?.get(row, COMPUTED);
      if (digest !== undefined) digests[algorithm] = digest;
    }
    return digests;
  }
}
