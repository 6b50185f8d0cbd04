import { BagbackError, isPassing, messageOf } from "../ports/errors.js";
import type { Clock, Log } from "../ports/runtime.js";
import { HOUR, MINUTE, SECOND, sleep } from "./time.js";

const FIRST_DELAY_MS = 50;
const LONGEST_DELAY_MS = 5 * SECOND;
const LEAST_TRIES = 3;
const NOTICEABLE_WAIT_MS = 5 * SECOND;
const REMINDER_MS = 30 * SECOND;
const PAUSE_AFTER_FAULT_MS = 15 * SECOND;
// A store that throttles is alive, and will let us through in the end.
const THROTTLED_PATIENCE_MS = 30 * MINUTE;

export const DEFAULT_PATIENCE_MS: number = 30 * SECOND;

/** How long to retry passing faults, such as a timeout or a dropped connection. */
export interface BackoffOptions {
  clock: Clock;
  /** The time from the first of a series of faults to giving up. */
  patienceMs: number;
  signal?: AbortSignal;
  /** There is somewhere else to turn, so two tries are enough, and throttling gets no more time than other faults. */
  hasAlternative?: boolean;
  /** Hears of a wait once it is long enough to be noticed. */
  log?: Log;
  /** Called with each fault that is about to be waited out. */
  onWait?(error: Error): void;
}

/** When each log last heard of a wait. Many calls wait for the same store at once. */
const toldAt = new WeakMap<Log, number>();

let spread = 0;

// Keeps calls that failed together from returning together, and needs no source of randomness.
function jitter(): number {
  spread = (spread + 0.618034) % 1;
  return 0.5 + spread / 2;
}

/** Paces the tries of one piece of work. */
export class Backoff {
  readonly #options: BackoffOptions;
  readonly #begunAt: number;
  #faults = 0;
  #since = 0;

  constructor(options: BackoffOptions) {
    this.#options = options;
    this.#begunAt = options.clock.now();
  }

  /** Progress was made, so earlier faults no longer count. */
  reset(): void {
    this.#faults = 0;
  }

  /** Waits until the next try is due. Throws `error` if it will not pass, or has lasted too long. */
  async after(error: unknown): Promise<void> {
    const { clock, patienceMs, signal, hasAlternative, onWait } = this.#options;
    signal?.throwIfAborted();
    if (!isPassing(error)) throw error;
    if (this.#faults === 0) this.#since = clock.now();
    this.#faults += 1;
    const throttled = error instanceof BagbackError && error.code === "THROTTLED";
    const limit = throttled && !hasAlternative ? Math.max(patienceMs, THROTTLED_PATIENCE_MS) : patienceMs;
    if (this.#faults >= (hasAlternative ? 2 : LEAST_TRIES) && clock.now() - this.#since >= limit) throw error;
    onWait?.(error as Error);
    this.#tell(error);
    const delay = Math.min(FIRST_DELAY_MS * 2 ** (this.#faults - 1), LONGEST_DELAY_MS);
    await sleep(clock, Math.round(delay * jitter()), signal);
  }

  #tell(error: unknown): void {
    const { clock, log } = this.#options;
    const now = clock.now();
    if (!log || now - this.#begunAt < NOTICEABLE_WAIT_MS) return;
    if (now - (toldAt.get(log) ?? -Infinity) < REMINDER_MS) return;
    toldAt.set(log, now);
    log.warn({}, `Waiting, and trying again. ${messageOf(error)}`);
  }
}

/** Repeats `call` through passing faults. */
export async function retrying<T>(options: BackoffOptions, call: () => Promise<T>): Promise<T> {
  for (const backoff = new Backoff(options); ; ) {
    try {
      return await call();
    } catch (error) {
      await backoff.after(error);
    }
  }
}

/** The delay before a queued retry: `firstMs` doubled `times` times, up to an hour or `firstMs` if longer. */
export function backoffDelay(firstMs: number, times: number): number {
  return Math.min(firstMs * 2 ** times, Math.max(firstMs, HOUR));
}

/** Runs `round` at intervals until `signal` aborts. An error is logged, and the next round still runs. */
export async function repeat(
  { clock, log, signal }: { clock: Clock; log: Log; signal: AbortSignal },
  { what, everyMs }: { what: string; everyMs: number },
  round: () => Promise<unknown>,
): Promise<void> {
  while (!signal.aborted) {
    let pauseMs = everyMs;
    await round().catch((err) => {
      if (!signal.aborted) log.error({ err }, `${what} is held up, and will be tried again.`);
      pauseMs = Math.max(everyMs, PAUSE_AFTER_FAULT_MS);
    });
    await sleep(clock, pauseMs, signal).catch(() => {});
  }
}
