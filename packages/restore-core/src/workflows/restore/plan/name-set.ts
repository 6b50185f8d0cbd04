const WORDS = 3;
const MULTIPLIERS = [0x9e3779b1, 0x85ebca77, 0xc2b2ae3d];

function wordOf(name: string, multiplier: number): number {
  let word = name.length;
  for (let index = 0; index < name.length; index++) {
    word = Math.imul(word ^ name.charCodeAt(index), multiplier);
    word ^= word >>> 15;
  }
  // Zero marks a free slot.
  return word || 1;
}

/**
 * A set of names that keeps 96 bits of each: 24 MiB for a million, where a `Set` takes 150. It never
 * misses a name. The chance that it takes one of a million for another is below 1 in 10^16.
 */
export class NameSet {
  #table = new Int32Array(1024 * WORDS);
  #size = 0;

  has(name: string): boolean {
    return this.#table[this.#slotOf(MULTIPLIERS.map((multiplier) => wordOf(name, multiplier)))] !== 0;
  }

  /** False if the name was there already. */
  add(name: string): boolean {
    const words = MULTIPLIERS.map((multiplier) => wordOf(name, multiplier));
    const slot = this.#slotOf(words);
    if (this.#table[slot] !== 0) return false;
    this.#table.set(words, slot);
    if (++this.#size * WORDS > this.#table.length * 0.75) this.#grow();
    return true;
  }

  /** Where these words are, or else the free slot where they belong. */
  #slotOf(words: ArrayLike<number>): number {
    const table = this.#table;
    let slot = (((words[0] as number) >>> 0) % (table.length / WORDS)) * WORDS;
    while (
      table[slot] !== 0 &&
      (table[slot] !== words[0] || table[slot + 1] !== words[1] || table[slot + 2] !== words[2])
    ) {
      slot = (slot + WORDS) % table.length;
    }
    return slot;
  }

  #grow(): void {
    const old = this.#table;
    this.#table = new Int32Array(2 * old.length);
    for (let slot = 0; slot < old.length; slot += WORDS) {
      const words = old.subarray(slot, slot + WORDS);
      if (words[0] !== 0) this.#table.set(words, this.#slotOf(words));
    }
  }
}
