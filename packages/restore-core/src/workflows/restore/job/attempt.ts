import { awaitedLater } from "../../../shared/concurrency.js";
import type { StateFolder } from "../../../shared/state/folder.js";
import { isHeld, Lease, type Leased } from "../../../shared/state/lease.js";
import type { RestoreContext } from "../context.js";
import { requireSentinelThawed, type Thaw } from "../copies/thaw.js";

/** How a job or a segment has fared since it last made progress. */
export interface AttemptRecord {
  /** Attempts that ended in a fault. */
  failures: number;
  /** Attempts that ended in a crash or ran out of time. */
  stalls: number;
  thaw?: Thaw;
  /** When the message that was put back is due. */
  wakeAt?: number;
  /** Until then, an early message must not spend another attempt. */
  notBefore?: number;
}

export const NO_FAILURES: AttemptRecord = { failures: 0, stalls: 0 };

/** Claims a record, and counts a holder that vanished as a stall. */
export function claimAttempt<T extends AttemptRecord>(
  { leaseMs, log }: Pick<RestoreContext, "leaseMs" | "log">,
  folder: StateFolder,
  name: string,
  fresh: (damaged: boolean) => T,
): Promise<Lease<T>> {
  return Lease.claim<T>({
    folder,
    name,
    leaseMs,
    begin(previous): T {
      if (previous && !previous.value) log.warn({}, `The saved "${name}" is damaged, so it starts again.`);
      if (!previous?.value) return fresh(previous !== undefined);
      const { holder, value } = previous.value;
      if (holder) log.warn({ holder }, "Taking over from a process that fell silent.");
      return { ...value, stalls: value.stalls + (holder ? 1 : 0), wakeAt: undefined };
    },
  });
}

/** One attempt at a job or a segment, from a claim on its record to letting go. */
export class Attempt {
  readonly #lease: Lease<AttemptRecord>;
  #progressed = false;
  #sentinelIsReady = false;

  constructor(lease: Lease<AttemptRecord>) {
    this.#lease = lease;
  }

  get effort(): Readonly<AttemptRecord> {
    return this.#lease.value;
  }

  get progressed(): boolean {
    return this.#progressed;
  }

  /** Whether attempts keep ending before a whole file is through. One crash is no such sign. */
  get keepsFailing(): boolean {
    return this.effort.stalls > 1 || this.effort.failures > 0;
  }

  /** Progress wipes the count of fruitless attempts. */
  readonly markProgress = (): void => {
    this.#progressed = true;
    // If this save fails, the next one carries the change.
    if (this.effort.stalls + this.effort.failures > 0) awaitedLater(this.#lease.update(NO_FAILURES));
  };

  /** Throws `Thawing` while the thaw that an earlier attempt began is under way. One look settles it. */
  async requireThawed(context: RestoreContext): Promise<void> {
    if (!this.effort.thaw || this.#sentinelIsReady) return;
    await requireSentinelThawed(context, this.effort.thaw);
    this.#sentinelIsReady = true;
  }
}

/** When the record was last known to be looked after, or Infinity while it is held. */
export function activeUntil(
  record: Leased<AttemptRecord>,
  { runtime }: Pick<RestoreContext, "runtime">,
): number {
  return isHeld(record, runtime) ? Infinity : Math.max(record.updatedAt, record.value.wakeAt ?? 0);
}
