// A bucket policy that has been lifted goes on being enforced for a while, also after reads show it gone.

import { isStorageError } from "../../../ports/errors.js";
import type { SnapshotRecord } from "../../../ports/snapshot/records.js";
import { MINUTE, SECOND, sleep } from "../../../shared/time.js";
import type { JobAttempt } from "../attempt.js";

const LAPSE_MS = 2 * MINUTE;
const POLL_MS = SECOND;

/** Waits for a snapshot's lock to lapse. Make one just after the lock was lifted or loosened. */
export class LockLapse {
  readonly #attempt: JobAttempt<SnapshotRecord>;
  /** The wait counts from the first refusal, since the store may have been slow until then. */
  #deadline: number | undefined;

  constructor(attempt: JobAttempt<SnapshotRecord>) {
    this.#attempt = attempt;
  }

  /** Repeats `work` while the store denies it. A denial that outlasts any lapse is thrown. */
  async retrying(signal: AbortSignal | undefined, work: () => Promise<void>): Promise<void> {
    for (;;) {
      try {
        return await work();
      } catch (error) {
        if (!isStorageError(error, "DENIED") || !(await this.wait(signal))) throw error;
      }
    }
  }

  /** Waits a moment. False if there was no lock, or if it has had time enough. */
  async wait(signal: AbortSignal | undefined): Promise<boolean> {
    const { record, context, now } = this.#attempt;
    if (!record.rules.lock) return false;
    if (this.#deadline === undefined) {
      this.#deadline = now + LAPSE_MS;
      context.log.warn(
        { snapshotId: record.id },
        `${record.space.url} still enforces the lock that was lifted. Waiting up to ${LAPSE_MS / MINUTE} minutes for it to lapse.`,
      );
    }
    if (now >= this.#deadline) return false;
    await sleep(context.runtime, POLL_MS, signal);
    return true;
  }
}
