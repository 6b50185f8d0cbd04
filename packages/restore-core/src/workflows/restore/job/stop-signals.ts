import { isRestoreError, RestoreError } from "../../../ports/errors.js";
import type { Clock } from "../../../ports/runtime.js";
import { onAbort, Scope } from "../../../shared/abort.js";
import { SECOND } from "../../../shared/time.js";

/** How long a suspended job may take to record where it stands. */
const WIND_DOWN_MS = 5 * SECOND;

export function cancellation(cause?: unknown): RestoreError {
  return new RestoreError("CANCELLED", "The restore was cancelled.", { cause });
}

/**
 * The two signals of one call. `work` aborts on any cancellation or suspension. `bookkeeping` aborts only
 * some seconds after a suspension, which leaves time to save the job's state or to clean up.
 */
export class StopSignals {
  readonly work = new Scope();
  readonly bookkeeping = new Scope();
  readonly #undo: (() => void)[] = [];

  constructor(
    clock: Clock,
    { cancel, suspend }: { cancel: (AbortSignal | undefined)[]; suspend: (AbortSignal | undefined)[] },
  ) {
    for (const signal of cancel) this.work.follow(signal, () => cancellation(signal?.reason));
    for (const signal of suspend) {
      const withdraw = onAbort(signal, () => {
        const reason = new RestoreError("SUSPENDED", "The restore was suspended.", { cause: signal?.reason });
        this.work.abort(reason);
        this.#undo.push(clock.setTimer(WIND_DOWN_MS, () => this.bookkeeping.abort(reason)));
      });
      this.#undo.push(withdraw);
    }
  }

  /**
   * The error to report. After an abort that is the abort's reason, since libraries wrap it in their own
   * errors.
   */
  causeOf(error: unknown): unknown {
    const { aborted, reason } = this.work.signal;
    if (!aborted) return error;
    // Damage that was found before a suspension is still reported.
    return isRestoreError(error, "DAMAGED") && isRestoreError(reason, "SUSPENDED") ? error : reason;
  }

  close(): void {
    this.work.close();
    for (const undo of this.#undo) undo();
  }
}
