// Counts the attempts at a job in its leased record, so that the counts survive a crash.

import type { Log, Runtime } from "../../ports/runtime.js";
import { awaitedLater } from "../concurrency.js";
import type { Outcome } from "../outcome.js";
import type { StateFolder } from "../state/folder.js";
import { isHeld, Lease, type Leased } from "../state/lease.js";

/** The attempts at a job since it last made progress. These fields are stored, so keep their names. */
export interface AttemptRecord {
  /** Attempts that ended in an error. */
  failures: number;
  /** Attempts that ended in a crash or ran out of time. */
  stalls: number;
  /** When the job's message will next be delivered. Until then, a sweeper does not take it for lost. */
  wakeAt?: number;
  /** The end of the delay after a failure. A message that comes earlier starts no attempt. */
  notBefore?: number;
}

export const NO_FAILURES: AttemptRecord = { failures: 0, stalls: 0 };

/**
 * Claims a job's record, or throws `BusyError`. If the last holder never released it, that counts as
 * a stall. `fresh` gives the value for a record that is new or damaged.
 */
export function claimAttempt<T extends AttemptRecord>(
  { leaseMs, log }: { leaseMs: number; log: Log },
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

/** One attempt at a job, from claiming its record to releasing it. */
export class Attempt {
  readonly #lease: Lease<AttemptRecord>;
  #progressed = false;

  constructor(lease: Lease<AttemptRecord>) {
    this.#lease = lease;
  }

  get record(): Readonly<AttemptRecord> {
    return this.#lease.value;
  }

  get progressed(): boolean {
    return this.#progressed;
  }

  /** Call it whenever work has been saved. It resets the counts, so a long job is not given up midway. */
  readonly markProgress = (): void => {
    this.#progressed = true;
    // If this save fails, the next one carries the change.
    if (this.record.stalls + this.record.failures > 0) awaitedLater(this.#lease.update(NO_FAILURES));
  };

  /** The outcome for a message that came before the next attempt is due, or undefined if it is due. */
  async waitIfEarly(now: number): Promise<Outcome | undefined> {
    const { notBefore = 0 } = this.record;
    if (notBefore <= now) return undefined;
    await this.#lease.update({ wakeAt: notBefore });
    return { type: "wait", until: notBefore, reason: "The next attempt is not due yet." };
  }
}

/** The last time at which a worker had the job or was due to take it. Infinity while one holds it. */
export function activeUntil(record: Leased<AttemptRecord>, { runtime }: { runtime: Runtime }): number {
  return isHeld(record, runtime) ? Infinity : Math.max(record.updatedAt, record.value.wakeAt ?? 0);
}
