// The work item's side of a bag in segments. The other side is in segment-job.ts.

import { forEach } from "../../shared/concurrency.js";
import type { Leased } from "../../shared/state/lease.js";
import { StaleWorkError } from "../../shared/state/spool.js";
import { activeUntil } from "../../shared/steps/attempt.js";
import { DamageError } from "../restore/errors.js";
import { bytesOf } from "../restore/fill/checkpoints.js";
import type { UploadTarget } from "../restore/fill/run-writer.js";
import type { Job } from "../restore/job/job.js";
import { lengthOf, type Run, rangeOf } from "../restore/plan/plan.js";
import { overdueAfter } from "./config.js";
import { GivenUpError, WaitingError } from "./failures.js";
import type { MessageScope } from "./message-scope.js";
import { progressNote } from "./notes.js";
import { cutSegments, type SegmentMessage, type SegmentRecord, segmentFolder } from "./segments.js";

const CALLS_AT_ONCE = 16;

/** The unfinished segments by number, each with its record if it has been begun. */
type Pending = Map<number, Leased<SegmentRecord> | undefined>;

/** Deletes the segments' records, so that their workers lose their leases and stop. Checkpoints stay. */
export async function stopSegments(job: Job): Promise<void> {
  const { work } = job.record;
  if (!work?.segments) return;
  await job.updateWork({ segments: { ...work.segments, sentAt: 0, rounds: 0 } });
  await segmentFolder(job.folder, work.planId).clear();
}

function throwIfFailed({ failure }: SegmentRecord): void {
  if (failure?.type === "damaged") throw new DamageError(failure.files, false);
  if (failure?.type === "stale") throw new StaleWorkError(failure.reason);
  if (failure) throw new GivenUpError(failure);
}

/** Queues the pending segments for the first time, and again those whose message seems lost. */
async function dispatch(
  { config, context }: MessageScope,
  job: Job,
  message: Omit<SegmentMessage, "segment">,
  pending: Pending,
  lastActivity: number,
): Promise<void> {
  const { work } = job;
  const { bytes = config.segmentBytes, sentAt = 0, rounds: earlierRounds = 0 } = work.segments ?? {};
  // Count only the resends since a segment's record was last written.
  const rounds = lastActivity > sentAt ? 0 : earlierRounds;
  const overdue = (since: number): boolean =>
    config.runtime.now() > Math.max(since, sentAt) + overdueAfter(config, rounds);
  // A segment with no record may simply be queued. It counts as lost only if all segments are idle.
  const due = [...pending].filter(
    ([, record]) => sentAt === 0 || overdue(record ? activeUntil(record, config) : lastActivity),
  );
  if (due.length === 0) return;

  if (!work.segments) await job.updateWork({ segments: { bytes, sentAt, rounds } });
  await forEach(due, { width: CALLS_AT_ONCE, signal: context.signal }, ([segment], signal) =>
    config.queue.send(config.topics.segment, JSON.stringify({ ...message, segment }), { signal }),
  );
  context.log.info({ segments: due.length }, "Segments were queued.");
  await job.updateWork({
    segments: { bytes, sentAt: config.runtime.now(), rounds: sentAt === 0 ? 0 : rounds + 1 },
  });
}

async function progressOf({ plan, checkpoints }: UploadTarget, begun: Run[]): Promise<string> {
  const { runs, size, files } = plan.outline;
  await checkpoints.load(begun.filter((run) => !checkpoints.isDone(run)));
  let bytesDone = 0;
  let filesDone = 0;
  for (const run of runs) {
    const done = checkpoints.isDone(run);
    bytesDone += done ? lengthOf(rangeOf(run)) : bytesOf(run, checkpoints.of(run));
    filesDone += done ? (runs[run.index + 1]?.firstEntry ?? run.firstEntry) - run.firstEntry : 0;
  }
  return progressNote({
    phase: "copying",
    bytesDone,
    bytesTotal: size,
    filesDone: Math.min(filesDone, files),
    filesTotal: files,
  });
}

/**
 * The item's own part in a large bag: it queues the segments, watches over them and passes on
 * their failures. It throws {@link WaitingError} until only the manifests and the commit are left.
 */
export async function superviseSegments(
  scope: MessageScope,
  job: Job,
  item: string,
  target: UploadTarget,
): Promise<void> {
  const { config } = scope;
  const { plan, checkpoints } = target;
  const { work } = job;
  const segments = cutSegments(plan.outline, work.segments?.bytes ?? config.segmentBytes);
  if (segments.length < 2 || work.phase !== "working") return;

  await checkpoints.refresh();
  const pending: Pending = new Map();
  for (const [index, runs] of segments.entries()) {
    if (!runs.every((run) => checkpoints.isDone(run))) pending.set(index, undefined);
  }
  if (pending.size === 0) return;

  const folder = segmentFolder(job.folder, work.planId);
  const listed = await folder.list();
  const begun = listed.map(({ key }) => Number(key)).filter((index) => pending.has(index));
  await forEach(begun, { width: CALLS_AT_ONCE }, async (index) => {
    const record = (await folder.read<Leased<SegmentRecord>>(String(index)))?.value;
    if (record) throwIfFailed(record.value);
    pending.set(index, record);
  });
  const lastActivity = listed.reduce((latest, { modifiedAt }) => Math.max(latest, modifiedAt), 0);
  await dispatch(scope, job, { type: "segment", version: 1, item, plan: work.planId }, pending, lastActivity);

  const progress = await progressOf(
    target,
    begun.flatMap((index) => segments[index] ?? []),
  );
  const thawing = [...pending.values()].some((record) => record?.value.thaw)
    ? " Some files are thawing."
    : "";
  const note = `${progress} ${segments.length - pending.size} of ${segments.length} segments are done.${thawing}`;
  throw new WaitingError(note, config.runtime.now() + config.progressMs);
}
