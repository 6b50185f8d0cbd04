import type { Lease } from "../../../shared/state/lease.js";
import { Attempt, type AttemptRecord } from "../../../shared/steps/attempt.js";
import type { RestoreContext } from "../context.js";
import { requireSentinelThawed, type Thaw } from "../copies/thaw.js";

/** What the records of a restore job and of a segment have in common. */
export interface RestoreAttemptRecord extends AttemptRecord {
  /** The thaw that an earlier attempt requested. */
  thaw?: Thaw;
}

/** One attempt at a restore job or a segment. */
export class RestoreAttempt extends Attempt {
  readonly #lease: Lease<RestoreAttemptRecord>;
  #sentinelIsWarm = false;

  constructor(lease: Lease<RestoreAttemptRecord>) {
    super(lease);
    this.#lease = lease;
  }

  /** Whether earlier attempts failed or stalled without progress. A single crash does not count. */
  get keepsFailing(): boolean {
    return this.record.stalls > 1 || this.record.failures > 0;
  }

  /** Throws `ThawPendingError` while an earlier attempt's thaw is under way. It costs at most one request. */
  async requireThawed(context: RestoreContext): Promise<void> {
    const { thaw } = this.#lease.value;
    if (!thaw || this.#sentinelIsWarm) return;
    await requireSentinelThawed(context, thaw);
    this.#sentinelIsWarm = true;
  }
}
