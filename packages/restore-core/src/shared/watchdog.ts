import { StorageError } from "../ports/errors.js";
import { Scope } from "./abort.js";
import { GiB } from "./bytes.js";
import { type BackoffOptions, retrying } from "./retry.js";

/** How storage calls are timed and repeated. */
export interface RetryOptions extends BackoffOptions {
  stallMs: number;
}

/** Aborts one storage call when the store keeps us waiting too long. It starts armed. */
export class Watchdog extends Scope {
  readonly #retry: RetryOptions;
  #deadline = 0;
  #cancelTimer: () => void;

  /** `allowance` multiplies the time for a call that is known to be slow. */
  constructor(retry: RetryOptions, allowance = 1) {
    super(retry.signal);
    this.#retry = retry;
    this.arm(allowance);
    this.#cancelTimer = retry.clock.setTimer(retry.stallMs, () => this.#checkDeadline());
  }

  /** Restarts the timeout. Call it whenever we begin to wait for the store. */
  arm(allowance = 1): void {
    this.#deadline = this.#retry.clock.now() + this.#retry.stallMs * allowance;
  }

  /** Pauses the timeout. Call it while the store waits for us, as for the next chunk. */
  disarm(): void {
    this.#deadline = Infinity;
  }

  get isArmed(): boolean {
    return this.#deadline !== Infinity;
  }

  override close(): void {
    super.close();
    this.#cancelTimer();
  }

  #checkDeadline(): void {
    const { clock, stallMs } = this.#retry;
    const left = this.#deadline - clock.now();
    if (left > 0) this.#cancelTimer = clock.setTimer(Math.min(left, stallMs), () => this.#checkDeadline());
    else this.abort(new StorageError("UNAVAILABLE", `The store did not respond for ${stallMs / 1000} s.`));
  }
}

/** Makes one storage call, under a watchdog, and repeats it through passing faults. */
export function callStore<T>(
  retry: RetryOptions,
  call: (options: { signal: AbortSignal }, watchdog: Watchdog) => Promise<T>,
  allowance = 1,
): Promise<T> {
  return retrying(retry, async () => {
    const watchdog = new Watchdog(retry, allowance);
    try {
      watchdog.signal.throwIfAborted();
      return await call({ signal: watchdog.signal }, watchdog);
    } finally {
      watchdog.close();
    }
  });
}

/** Like {@link callStore}, for a listing or a body that is gathered whole. */
export function gather<T>(
  retry: RetryOptions,
  open: (options: { signal: AbortSignal }) => AsyncIterable<T> | Promise<AsyncIterable<T>>,
): Promise<T[]> {
  return callStore(retry, async (options, watchdog) => {
    const all: T[] = [];
    for await (const item of await open(options)) {
      watchdog.arm();
      all.push(item);
    }
    return all;
  });
}

/** The allowance for completing an upload: joining the parts can take a store many minutes. */
export const commitAllowance = (size: number): number => Math.min(2 + size / GiB, 120);
