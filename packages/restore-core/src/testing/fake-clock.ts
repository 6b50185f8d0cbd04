import { setImmediate as settle, setTimeout as sleep } from "node:timers/promises";
import type { Clock } from "../ports/runtime.js";
import { DAY, SECOND } from "../shared/time.js";

// Real work that no timer stands for, such as compiling WebAssembly, gets this long to finish.
const REAL_GRACE_MS = 2 * SECOND;

interface Timer {
  dueAt: number;
  callback: () => void;
}

/** A clock that moves only when told to. It suits work made of promises, not real input and output. */
export class FakeClock implements Clock {
  #now: number;
  /** Soonest first, and in the order they were set. */
  readonly #timers: Timer[] = [];

  /** Starts at `now`, by default the first moment of 2030. */
  constructor(now: number = Date.UTC(2030, 0, 1)) {
    this.#now = now;
  }

  // Both are bound, so that `{ ...nodeRuntime, ...clock }` is a runtime on this clock.
  readonly now = (): number => this.#now;

  readonly setTimer = (ms: number, callback: () => void): (() => void) => {
    const timer = { dueAt: this.#now + Math.max(ms, 0), callback };
    const later = this.#timers.findIndex(({ dueAt }) => dueAt > timer.dueAt);
    this.#timers.splice(later < 0 ? this.#timers.length : later, 0, timer);
    return () => {
      const index = this.#timers.indexOf(timer);
      if (index >= 0) this.#timers.splice(index, 1);
    };
  };

  /** Moves on by `ms`, firing each timer in turn and letting promises settle after each. */
  async advance(ms: number): Promise<void> {
    const until = this.#now + ms;
    do await settle();
    while (this.#fireNext(until));
    this.#now = Math.max(this.#now, until);
  }

  /**
   * Jumps from timer to timer until `work` settles, and settles as it does. Rejects if no timer is
   * left to wait for, or once `withinMs` (by default 100 days) have passed on this clock.
   */
  async runUntil<T>(work: Promise<T>, { withinMs = 100 * DAY }: { withinMs?: number } = {}): Promise<T> {
    const until = this.#now + withinMs;
    let settled = false;
    const mark = (): void => {
      settled = true;
    };
    work.then(mark, mark);
    for (let idleMs = 0; ; ) {
      await settle();
      if (settled) return work;
      if (this.#fireNext(until)) idleMs = 0;
      else if (this.#timers.length > 0) throw new Error(`The work is unfinished after ${withinMs} ms.`);
      else if (idleMs > REAL_GRACE_MS)
        throw new Error("The work is stuck: it is unfinished and no timer is set.");
      else {
        const waitMs = 1 + Math.floor(idleMs / 8);
        await sleep(waitMs);
        idleMs += waitMs;
      }
    }
  }

  #fireNext(until: number): boolean {
    const timer = this.#timers[0];
    if (!timer || timer.dueAt > until) return false;
    this.#timers.shift();
    this.#now = Math.max(this.#now, timer.dueAt);
    timer.callback();
    return true;
  }
}
