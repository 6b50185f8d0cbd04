import { isRestoreError, isStorageError, messageOf, QueueError, RegistryError } from "../../ports/errors.js";
import type { Outcome } from "../../shared/outcome.js";
import { backoffDelay } from "../../shared/retry.js";
import { BusyError, type Lease } from "../../shared/state/lease.js";
import { clip } from "../../shared/text.js";
import { SECOND } from "../../shared/time.js";
import { ThawPendingError } from "../restore/copies/thaw.js";
import { type Attempt, type AttemptRecord, NO_FAILURES } from "../restore/job/attempt.js";
import type { MessageScope } from "./message-scope.js";

const MOST_TIMEOUTS = 5;
/** More than for timeouts, since a crash is more often the machine's fault than the job's. */
const MOST_CRASHES = 10;
const OUTAGE_POLL_MS = 15 * SECOND;
const BUSY_POLL_MS = 15 * SECOND;
const REASON_BYTES = 9000;

/** Others have work to do first. */
export class WaitingError extends Error {
  readonly until: number;

  constructor(message: string, until: number) {
    super(message);
    this.until = until;
  }
}

/** A job or a segment that will not be tried again without an administrator. */
export interface FinalFailure {
  type: "failed" | "exhausted";
  reason: string;
}

/** A failure that has already been judged. */
export class GivenUpError extends Error {
  readonly failure: FinalFailure;

  constructor(failure: FinalFailure) {
    super(failure.reason);
    this.failure = failure;
  }
}

/** A stop after which the work goes on: what to tell the queue, and what to record. */
export interface Pause {
  type: "pause";
  outcome: Outcome;
  effort: Partial<AttemptRecord>;
}

/** The answer to a message that has come before the next attempt is due, or undefined if it is due. */
export async function waitIfEarly(
  { config }: MessageScope,
  lease: Lease<AttemptRecord>,
): Promise<Outcome | undefined> {
  const { notBefore = 0 } = lease.value;
  if (notBefore <= config.runtime.now()) return undefined;
  await lease.update({ wakeAt: notBefore });
  return { type: "wait", until: notBefore, reason: "The next attempt is not due yet." };
}

/** Throws if every recent attempt died without a trace, as when the job itself kills its worker. */
export function requireNoCrashLoop({ stalls }: AttemptRecord): void {
  if (stalls < MOST_CRASHES) return;
  const reason = `Its worker stopped without warning. Will not retry: no progress in ${stalls} tries.`;
  throw new GivenUpError({ type: "exhausted", reason });
}

/** The outcome of a fault that says nothing about the job, and so costs it no attempt. */
export function uncountedOutcome({ config }: MessageScope, error: unknown): Outcome {
  const now = config.runtime.now();
  const reason = messageOf(error);
  if (isRestoreError(error, "SUSPENDED")) return { type: "continue" };
  if (!(error instanceof BusyError)) {
    return { type: "retry", until: now + Math.min(config.retryDelayMs, OUTAGE_POLL_MS), reason };
  }
  // The holder may finish, or be seen to have died, long before its lease is up.
  return { type: "wait", until: Math.min(error.until ?? now + SECOND, now + BUSY_POLL_MS), reason };
}

function isPermanent(error: unknown): boolean {
  const codes = [
    "DAMAGED",
    "UNSAFE_NAME",
    "UNKNOWN_IDENTIFIER",
    "DELETED",
    "TOO_LARGE",
    "INVALID_OPTION",
  ] as const;
  return isRestoreError(error, ...codes) || isStorageError(error, "INVALID_KEY");
}

function isOutage(error: unknown): boolean {
  const registryIsOut = error instanceof RegistryError && error.code !== "REJECTED";
  return registryIsOut || error instanceof QueueError || isStorageError(error, "THROTTLED");
}

/** Decides what an attempt that did not finish means for its job or segment. */
export function decideAfterError(
  scope: MessageScope,
  error: unknown,
  { effort, progressed }: Attempt,
  maxAttempts: number,
): FinalFailure | Pause {
  const { runtime, retryDelayMs } = scope.config;
  const reason = clip(messageOf(error), REASON_BYTES);
  const pause = (outcome: Outcome, changes: Partial<AttemptRecord> = {}): Pause => {
    const wakeAt = "until" in outcome ? outcome.until : undefined;
    return { type: "pause", outcome, effort: { wakeAt, ...changes } };
  };

  if (error instanceof GivenUpError) return error.failure;
  if (isPermanent(error)) return { type: "failed", reason };
  if (error instanceof WaitingError) {
    return pause({ type: "wait", until: error.until, reason }, { ...NO_FAILURES, thaw: undefined });
  }
  if (error instanceof ThawPendingError) {
    return pause({ type: "wait", until: error.retryAt, reason }, { ...NO_FAILURES, thaw: error.thaw });
  }
  if (isRestoreError(error, "SUSPENDED")) {
    const stalls = effort.stalls + (scope.outOfTime && !progressed ? 1 : 0);
    if (!scope.outOfTime || stalls < MOST_TIMEOUTS) return pause({ type: "continue" }, { stalls });
    return { type: "exhausted", reason: `Time ran out. Will not retry: no progress in ${stalls} calls.` };
  }
  if (isOutage(error)) return pause(uncountedOutcome(scope, error));

  const failures = effort.failures + 1;
  if (failures >= maxAttempts) {
    return { type: "exhausted", reason: `${reason} Will not retry: failed ${failures} times.` };
  }
  const until = runtime.now() + backoffDelay(retryDelayMs, failures - 1);
  const counted = `Attempt ${failures} of ${maxAttempts} failed, and another will follow. ${reason}`;
  return pause({ type: "retry", until, reason: counted }, { failures, notBefore: until });
}
