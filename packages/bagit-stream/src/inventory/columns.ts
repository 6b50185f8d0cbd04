// Storage for millions of rows that stays off the JavaScript heap, where each byte kept costs about two.

/** A number for each row, zero until it is set. */
export class Column {
  readonly #Type: Int32ArrayConstructor | Float64ArrayConstructor;
  #values: Int32Array | Float64Array;

  constructor(Type: Int32ArrayConstructor | Float64ArrayConstructor) {
    this.#Type = Type;
    this.#values = new Type(16);
  }

  get(row: number): number {
    return this.#values[row] ?? 0;
  }

  set(row: number, value: number): void {
    if (row >= this.#values.length) {
      const grown = new this.#Type(2 * row);
      grown.set(this.#values);
      this.#values = grown;
    }
    this.#values[row] = value;
  }
}

// Random, so that no bag can be made to pile its names into one place.
const SEED = (Math.random() * 2 ** 32) | 0;

export function hashText(text: string): number {
  let hash = SEED;
  for (let index = 0; index < text.length; index++) {
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x5bd1e995);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** A hash table of row numbers. The caller keeps the keys. */
export class RowIndex {
  // Pairs of a hash and its row plus one. At most half are in use, and a search ends at a free one.
  #slots: Int32Array;
  #count = 0;

  constructor(expectedRows = 0) {
    this.#slots = new Int32Array(2 ** Math.ceil(Math.log2(4 * expectedRows + 32)));
  }

  /** A row that was added under this hash, and that `accepts` accepts. */
  find(hash: number, accepts: (row: number) => boolean): number | undefined {
    const slots = this.#slots;
    const mask = slots.length - 1;
    for (let at = (hash << 1) & mask; slots[at + 1] !== 0; at = (at + 2) & mask) {
      const row = (slots[at + 1] as number) - 1;
      if (slots[at] === hash && accepts(row)) return row;
    }
    return undefined;
  }

  add(hash: number, row: number): void {
    if (4 * ++this.#count > this.#slots.length) {
      const old = this.#slots;
      this.#slots = new Int32Array(2 * old.length);
      for (let at = 0; at < old.length; at += 2)
        if (old[at + 1]) this.#put(old[at] as number, old[at + 1] as number);
    }
    this.#put(hash, row + 1);
  }

  #put(hash: number, value: number): void {
    const slots = this.#slots;
    const mask = slots.length - 1;
    let at = (hash << 1) & mask;
    while (slots[at + 1] !== 0) at = (at + 2) & mask;
    slots[at] = hash;
    slots[at + 1] = value;
  }
}
