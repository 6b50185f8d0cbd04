import { isPassing, messageOf } from "../../ports/errors.js";
import { SnapshotError } from "../../ports/snapshot/errors.js";
import type { FinishOptions } from "../../ports/snapshot/preservation.js";
import type { JobRecord, RestorationRecord, SnapshotRecord } from "../../ports/snapshot/records.js";
import { Scope } from "../../shared/abort.js";
import type { Outcome } from "../../shared/outcome.js";
import { doubled } from "../../shared/retry.js";
import { BusyError, Lease } from "../../shared/state/lease.js";
import { clip } from "../../shared/text.js";
import { DAY, SECOND, sleep } from "../../shared/time.js";
import type { SnapshotContext } from "./context.js";
import { undoHold } from "./create/hold.js";
import { SNAPSHOT_STEPS } from "./create/steps.js";
import { cleanupOverdue, jobFailed } from "./notices.js";
import { RESTORATION_STEPS } from "./restore/steps.js";
import { type Next, Run, Superseded } from "./run.js";
import { hasFailed, isCancellable } from "./statuses.js";

export const TOPIC = "snapshot";

const MOST_ATTEMPTS = 3;
const OVERDUE_MS = 3 * DAY;
const WATCH_MS = SECOND;
const LONGEST_MESSAGE_BYTES = 20_000;

/** Names a job. */
export type JobName = Pick<JobRecord, "kind" | "id">;

/** The body of its messages, and the name of its lease. */
export const keyOf = ({ kind, id }: JobName): string => `${kind}/${id}`;

/** A lost message only delays the job until the next sweep. */
export async function wake({ queue, log }: SnapshotContext, job: JobName): Promise<void> {
  await queue.send(TOPIC, keyOf(job)).catch((err) => log.warn({ err }, "A snapshot's worker was not woken."));
}

const isSnapshotRun = (run: Run<JobRecord>): run is Run<JobRecord> & Run<SnapshotRecord> =>
  run.record.kind === "snapshot";

function step(run: Run<JobRecord>): Promise<Next> {
  const { record } = run;
  return record.kind === "snapshot"
    ? SNAPSHOT_STEPS[record.status](run as Run<SnapshotRecord>)
    : RESTORATION_STEPS[record.status](run as Run<RestorationRecord>);
}

/** Undefined in a status that only tidies up, where giving up would help nobody. */
function failureStatus(record: JobRecord): "ERROR" | "FAILED_TO_TRANSFER_FROM_DURACLOUD" | undefined {
  const { kind, status } = record;
  if (kind === "restoration") return isCancellable(record) && !hasFailed(record) ? "ERROR" : undefined;
  if (status === "TRANSFERRING_FROM_DURACLOUD") return "FAILED_TO_TRANSFER_FROM_DURACLOUD";
  return status === "REPLICATING_TO_STORAGE" ? "ERROR" : undefined;
}

/** Saves when the job is next due, and reminds the staff of a clean-up that does not end. */
function pause(run: Run<JobRecord>, changes: Partial<JobRecord>): Promise<void> {
  const isOverdue =
    isSnapshotRun(run) &&
    run.record.status === "CLEANING_UP" &&
    run.now - run.record.modifiedDate > OVERDUE_MS;
  return run.save(
    changes,
    isOverdue ? (context, record) => cleanupOverdue(context, record as SnapshotRecord) : undefined,
  );
}

async function setBack(run: Run<JobRecord>, cause: unknown): Promise<Outcome> {
  const { record, context } = run;
  const message = clip(messageOf(cause), LONGEST_MESSAGE_BYTES);
  const error = { code: cause instanceof SnapshotError ? cause.code : ("FAILED" as const), message };
  const failures = record.failures + 1;
  const status = failureStatus(record);
  if (status && (!isPassing(cause) || failures >= MOST_ATTEMPTS)) {
    await run.save({ status, error } as Partial<JobRecord>, jobFailed);
    return { type: "continue" };
  }
  const until = run.now + doubled(context.retryDelayMs, failures - 1);
  await pause(run, { failures, wakeAt: until, error: hasFailed(record) ? record.error : error });
  return { type: "retry", until, reason: message };
}

async function perform(run: Run<JobRecord>): Promise<Outcome> {
  await run.save();
  try {
    let next: Next = "go on";
    while (next === "go on") next = await step(run);
    const error = hasFailed(run.record) ? run.record.error : undefined;
    await pause(run, { wakeAt: next === "rest" ? undefined : next.wakeAt, failures: 0, error });
    if (next !== "rest") return { type: "wait", until: next.wakeAt, reason: "Waiting for others." };
    return error ? { type: "failed", reason: error.message } : { type: "done" };
  } catch (error) {
    run.io.signal?.throwIfAborted();
    if (error instanceof Superseded) throw error;
    return setBack(run, error);
  }
}

/** Stops a run soon after its job is cancelled, whichever process was told. */
async function watch(run: Run<JobRecord>, scope: Scope): Promise<void> {
  const { runtime, catalogue } = run.context;
  const { kind, id } = run.record;
  for (;;) {
    await sleep(runtime, WATCH_MS, scope.signal);
    const stored = await catalogue.get(kind, id).catch(() => undefined);
    if (stored && stored.worker !== run.id && stored.revision > run.record.revision)
      scope.abort(new Superseded());
  }
}

/** A worker that was thought dead may have set a lock or a rule after its successor gave the space back. */
async function undoLateHold(context: SnapshotContext, { record }: Run<JobRecord>): Promise<void> {
  if (record.kind !== "snapshot" || !record.touched) return;
  const stored = (await context.catalogue.get(record.kind, record.id)) as SnapshotRecord;
  if (!stored.touched || stored.clearing === "items") await undoHold(new Run(context, record, {}));
}

/**
 * Takes a job as far as it can go now, if it is due or the call is `eager`.
 * @throws {@link BusyError} if another process has it, and the reason of `options.signal`.
 */
export async function work(
  context: SnapshotContext,
  job: JobName,
  options: FinishOptions & { eager?: boolean },
): Promise<Outcome> {
  const { catalogue, runtime, leases: folder, leaseMs } = context;
  const lease = await Lease.claim({ folder, name: keyOf(job), leaseMs, begin: () => ({}) });
  const scope = new Scope(options.signal).follow(lease.lost, () => new Superseded());
  let run: Run<JobRecord> | undefined;
  try {
    const record = await catalogue.get(job.kind, job.id);
    if (record?.wakeAt === undefined || (record.wakeAt > runtime.now() && !options.eager)) {
      return { type: "skipped", reason: "Nothing is due." };
    }
    run = new Run(context, record, { onProgress: options.onProgress, signal: scope.signal });
    watch(run, scope).catch(() => {});
    return await perform(run);
  } catch (error) {
    if (!(error instanceof Superseded)) throw error;
    if (run) await undoLateHold(context, run);
    return { type: "continue" };
  } finally {
    scope.abort(new Superseded());
    scope.close();
    await (lease.current ? lease.remove() : lease.release()).catch(() => {});
  }
}

/** Works on a job until it rests or waits, taking turns with any other process. Throws why it failed. */
export async function drive(context: SnapshotContext, job: JobName, options: FinishOptions): Promise<void> {
  for (;;) {
    options.signal?.throwIfAborted();
    const outcome = await work(context, job, { ...options, eager: true }).catch(async (error) => {
      if (!(error instanceof BusyError)) throw error;
      await sleep(context.runtime, WATCH_MS / 4, options.signal);
    });
    if (!outcome || outcome.type === "continue") continue;
    const { error } = (await context.catalogue.get(job.kind, job.id)) as JobRecord;
    if (error) throw new SnapshotError(error.code, error.message);
    return;
  }
}
