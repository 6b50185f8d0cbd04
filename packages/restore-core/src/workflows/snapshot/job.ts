import { isPassing, messageOf } from "../../ports/errors.js";
import { SnapshotError } from "../../ports/snapshot/errors.js";
import type { FinishOptions } from "../../ports/snapshot/preservation.js";
import type { JobRecord, RestorationRecord, SnapshotRecord } from "../../ports/snapshot/records.js";
import { Scope } from "../../shared/abort.js";
import type { Outcome } from "../../shared/outcome.js";
import { backoffDelay } from "../../shared/retry.js";
import { BusyError, Lease } from "../../shared/state/lease.js";
import { clip } from "../../shared/text.js";
import { DAY, SECOND, sleep } from "../../shared/time.js";
import { JobAttempt, type StepResult, SupersededError } from "./attempt.js";
import type { SnapshotContext } from "./context.js";
import { removeProtection } from "./create/protection.js";
import { SNAPSHOT_STEPS } from "./create/steps.js";
import { cleanupOverdue, jobFailed } from "./notifications.js";
import { RESTORATION_STEPS } from "./restore/steps.js";
import { hasFailed, isCancellable } from "./statuses.js";

export const TOPIC = "snapshot";

const MAX_ATTEMPTS = 3;
const OVERDUE_MS = 3 * DAY;
const WATCH_MS = SECOND;
const MAX_MESSAGE_BYTES = 20_000;

/** Names a job. */
export type JobName = Pick<JobRecord, "kind" | "id">;

/** The body of its messages, and the name of its lease. */
export const keyOf = ({ kind, id }: JobName): string => `${kind}/${id}`;

/** A lost message only delays the job until the next sweep. */
export async function enqueueJob({ queue, log }: SnapshotContext, job: JobName): Promise<void> {
  await queue.send(TOPIC, keyOf(job)).catch((err) => log.warn({ err }, "A snapshot's worker was not woken."));
}

const isSnapshotAttempt = (
  attempt: JobAttempt<JobRecord>,
): attempt is JobAttempt<JobRecord> & JobAttempt<SnapshotRecord> => attempt.record.kind === "snapshot";

function step(attempt: JobAttempt<JobRecord>): Promise<StepResult> {
  const { record } = attempt;
  return record.kind === "snapshot"
    ? SNAPSHOT_STEPS[record.status](attempt as JobAttempt<SnapshotRecord>)
    : RESTORATION_STEPS[record.status](attempt as JobAttempt<RestorationRecord>);
}

/** Undefined in a status that only tidies up, where giving up would help nobody. */
function failureStatus(record: JobRecord): "ERROR" | "FAILED_TO_TRANSFER_FROM_DURACLOUD" | undefined {
  const { kind, status } = record;
  if (kind === "restoration") return isCancellable(record) && !hasFailed(record) ? "ERROR" : undefined;
  if (status === "TRANSFERRING_FROM_DURACLOUD") return "FAILED_TO_TRANSFER_FROM_DURACLOUD";
  return status === "REPLICATING_TO_STORAGE" ? "ERROR" : undefined;
}

/** Saves when the job is next due, and reminds the staff of a clean-up that does not end. */
function pause(attempt: JobAttempt<JobRecord>, changes: Partial<JobRecord>): Promise<void> {
  const isOverdue =
    isSnapshotAttempt(attempt) &&
    attempt.record.status === "CLEANING_UP" &&
    attempt.now - attempt.record.modifiedDate > OVERDUE_MS;
  return attempt.save(
    changes,
    isOverdue ? (context, record) => cleanupOverdue(context, record as SnapshotRecord) : undefined,
  );
}

async function recordFailure(attempt: JobAttempt<JobRecord>, cause: unknown): Promise<Outcome> {
  const { record, context } = attempt;
  const message = clip(messageOf(cause), MAX_MESSAGE_BYTES);
  const error = { code: cause instanceof SnapshotError ? cause.code : ("FAILED" as const), message };
  const failures = record.failures + 1;
  const status = failureStatus(record);
  if (status && (!isPassing(cause) || failures >= MAX_ATTEMPTS)) {
    await attempt.save({ status, error } as Partial<JobRecord>, jobFailed);
    return { type: "continue" };
  }
  const until = attempt.now + backoffDelay(context.retryDelayMs, failures - 1);
  await pause(attempt, { failures, wakeAt: until, error: hasFailed(record) ? record.error : error });
  return { type: "retry", until, reason: message };
}

async function perform(attempt: JobAttempt<JobRecord>): Promise<Outcome> {
  await attempt.save();
  try {
    let next: StepResult = "continue";
    while (next === "continue") next = await step(attempt);
    const error = hasFailed(attempt.record) ? attempt.record.error : undefined;
    await pause(attempt, { wakeAt: next === "idle" ? undefined : next.wakeAt, failures: 0, error });
    if (next !== "idle") return { type: "wait", until: next.wakeAt, reason: "Waiting for others." };
    return error ? { type: "failed", reason: error.message } : { type: "done" };
  } catch (error) {
    attempt.io.signal?.throwIfAborted();
    if (error instanceof SupersededError) throw error;
    return recordFailure(attempt, error);
  }
}

/** Stops a run soon after its job is cancelled, whichever process was told. */
async function watch(attempt: JobAttempt<JobRecord>, scope: Scope): Promise<void> {
  const { runtime, catalogue } = attempt.context;
  const { kind, id } = attempt.record;
  for (;;) {
    await sleep(runtime, WATCH_MS, scope.signal);
    const stored = await catalogue.get(kind, id).catch(() => undefined);
    if (stored && stored.worker !== attempt.id && stored.revision > attempt.record.revision)
      scope.abort(new SupersededError());
  }
}

/** A worker that was thought dead may have set a lock or a rule after its successor gave the space back. */
async function removeLateProtection(
  context: SnapshotContext,
  { record }: JobAttempt<JobRecord>,
): Promise<void> {
  if (record.kind !== "snapshot" || !record.touched) return;
  const stored = (await context.catalogue.get(record.kind, record.id)) as SnapshotRecord;
  if (!stored.touched || stored.clearing === "items")
    await removeProtection(new JobAttempt(context, record, {}));
}

/**
 * Takes a job as far as it can go now, if it is due or the call is `eager`.
 * @throws {@link BusyError} if another process has it, and the reason of `options.signal`.
 */
export async function runJob(
  context: SnapshotContext,
  job: JobName,
  options: FinishOptions & { eager?: boolean },
): Promise<Outcome> {
  const { catalogue, runtime, leases: folder, leaseMs } = context;
  const lease = await Lease.claim({ folder, name: keyOf(job), leaseMs, begin: () => ({}) });
  const scope = new Scope(options.signal).follow(lease.lost, () => new SupersededError());
  let attempt: JobAttempt<JobRecord> | undefined;
  try {
    const record = await catalogue.get(job.kind, job.id);
    if (record?.wakeAt === undefined || (record.wakeAt > runtime.now() && !options.eager)) {
      return { type: "skipped", reason: "Nothing is due." };
    }
    attempt = new JobAttempt(context, record, { onProgress: options.onProgress, signal: scope.signal });
    watch(attempt, scope).catch(() => {});
    return await perform(attempt);
  } catch (error) {
    if (!(error instanceof SupersededError)) throw error;
    if (attempt) await removeLateProtection(context, attempt);
    return { type: "continue" };
  } finally {
    scope.abort(new SupersededError());
    scope.close();
    await (lease.current ? lease.remove() : lease.release()).catch(() => {});
  }
}

/** Works on a job until it rests or waits, taking turns with any other process. Throws why it failed. */
export async function runUntilIdle(
  context: SnapshotContext,
  job: JobName,
  options: FinishOptions,
): Promise<void> {
  for (;;) {
    options.signal?.throwIfAborted();
    const outcome = await runJob(context, job, { ...options, eager: true }).catch(async (error) => {
      if (!(error instanceof BusyError)) throw error;
      await sleep(context.runtime, WATCH_MS / 4, options.signal);
    });
    if (!outcome || outcome.type === "continue") continue;
    const { error } = (await context.catalogue.get(job.kind, job.id)) as JobRecord;
    if (error) throw new SnapshotError(error.code, error.message);
    return;
  }
}
