import { HOUR, MINUTE, SECOND } from "../../shared/time.js";

const LONGEST_WAIT_MS = 15 * MINUTE;
const FORGET_AFTER_MS = HOUR;
const MOST_KEYS = 10_000;

/** Counts failures by key. Past a few, each one doubles the wait before the next attempt. */
export class Throttle {
  readonly #allowed: number;
  readonly #failures = new Map<string, { count: number; lastAt: number }>();

  constructor(allowed: number) {
    this.#allowed = allowed;
  }

  /** The milliseconds left to wait, or 0. */
  waitOf(key: string, now: number): number {
    const { count = 0, lastAt = 0 } = this.#failures.get(key) ?? {};
    if (count < this.#allowed) return 0;
    const wait = Math.min(2 * SECOND * 2 ** (count - this.#allowed), LONGEST_WAIT_MS);
    return Math.max(lastAt + wait - now, 0);
  }

  fail(key: string, now: number): void {
    const { count = 0, lastAt = now } = this.#failures.get(key) ?? {};
    // Putting it back last keeps the map in order of age.
    this.#failures.delete(key);
    this.#failures.set(key, { count: now - lastAt < FORGET_AFTER_MS ? count + 1 : 1, lastAt: now });
    if (this.#failures.size > MOST_KEYS) this.#failures.delete(this.#failures.keys().next().value as string);
  }

  forgive(key: string): void {
    this.#failures.delete(key);
  }
}
