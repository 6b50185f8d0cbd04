import { DamageError } from "../restore/errors.js";
import { bytesOf } from "../restore/fill/checkpoints.js";
import type { Target } from "../restore/fill/run-writer.js";
import { type Effort, tendedUntil } from "../restore/job/effort.js";
import type { Job, Work } from "../restore/job/job.js";
import { lengthOf, type Outline, type Run, rangeOf } from "../restore/plan/plan.js";
import type { DamagedFile } from "../restore/results.js";
import type { StateFolder } from "../state/folder.js";
import type { Leased } from "../state/lease.js";
import { StaleWork } from "../state/spool.js";
import { forEach } from "../support/concurrency.js";
import { progressNote } from "./notes.js";
import { type Failure, GivenUp, Waiting } from "./setback.js";
import { overdueAfter, type Shift } from "./shop.js";

const CALLS_AT_ONCE = 16;

/** The body of a message on the segment topic. */
export interface SegmentMessage {
  type: "segment";
  version: 1;
  item: string;
  plan: string;
  segment: number;
}

/** A segment's leased record. Whether it is done shows in its runs' checkpoints. */
export interface SegmentRecord extends Effort {
  failure?: Failure | { type: "stale"; reason: string } | { type: "damaged"; files: DamagedFile[] };
}

export function parseSegmentMessage(body: string): SegmentMessage | undefined {
  try {
    const message = JSON.parse(body);
    const { type, version, item, plan, segment } = message;
    const sound =
      type === "segment" && version === 1 && typeof plan === "string" && Number.isInteger(segment);
    return sound && typeof item === "string" && /^\d+$/.test(item) ? message : undefined;
  } catch {
    return undefined;
  }
}

export function segmentFolder(jobFolder: StateFolder, planId: string): StateFolder {
  return jobFolder.folder(`${planId}/segments`);
}

/** Gathers runs into segments of at most `bytes`, where a run allows. The manifests' run is in none. */
export function cutSegments({ runs }: Pick<Outline, "runs">, bytes: number): Run[][] {
  const segments: Run[][] = [];
  let start = -Infinity;
  for (const run of runs.slice(0, -1)) {
    if (rangeOf(run).end - start > bytes) {
      segments.push([]);
      start = rangeOf(run).start;
    }
    segments.at(-1)?.push(run);
  }
  return segments;
}

/** Takes the segments' records away, at which their holders stop. Their checkpoints stay. */
export async function stopSegments(job: Job): Promise<void> {
  const { work } = job.record;
  if (!work?.segments) return;
  await job.updateWork(work, { segments: { ...work.segments, sentAt: 0, rounds: 0 } });
  await segmentFolder(job.folder, work.planId).clear();
}

function raise({ failure }: SegmentRecord): void {
  if (failure?.type === "damaged") throw new DamageError(failure.files, false);
  if (failure?.type === "stale") throw new StaleWork(failure.reason);
  if (failure) throw new GivenUp(failure);
}

/** Queues the pending segments for the first time, and again those whose message seems lost. */
async function dispatch(
  { shop, context }: Shift,
  job: Job,
  message: Omit<SegmentMessage, "segment">,
  pending: Map<number, Leased<SegmentRecord> | undefined>,
  lastActivity: number,
): Promise<void> {
  const work = job.record.work as Work;
  const { bytes = shop.segmentBytes, sentAt = 0, rounds: earlier = 0 } = work.segments ?? {};
  const rounds = lastActivity > sentAt ? 0 : earlier;
  const overdue = (since: number): boolean =>
    shop.runtime.now() > Math.max(since, sentAt) + overdueAfter(shop, rounds);
  // A segment that nobody has begun may just be waiting its turn, unless nobody is at work.
  const due = [...pending].filter(
    ([, record]) => sentAt === 0 || overdue(record ? tendedUntil(record, shop) : lastActivity),
  );
  if (due.length === 0) return;

  if (!work.segments) await job.updateWork(work, { segments: { bytes, sentAt, rounds } });
  await forEach(due, { width: CALLS_AT_ONCE, signal: context.signal }, ([segment], signal) =>
    shop.queue.send(shop.topics.segment, JSON.stringify({ ...message, segment }), { signal }),
  );
  context.log.info({ segments: due.length }, "Segments were queued.");
  await job.updateWork(work, {
    segments: { bytes, sentAt: shop.runtime.now(), rounds: sentAt === 0 ? 0 : rounds + 1 },
  });
}

async function progressOf({ plan, checkpoints }: Target, begun: Run[]): Promise<string> {
  const { runs, size, files } = plan.outline;
  await checkpoints.load(begun.filter((run) => !checkpoints.isDone(run)));
  let [bytesDone, filesDone] = [0, 0];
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
 * their failures. It throws {@link Waiting} until only the manifests and the commit are left.
 */
export async function superviseSegments(shift: Shift, job: Job, item: string, target: Target): Promise<void> {
  const { shop } = shift;
  const { plan, checkpoints } = target;
  const work = job.record.work as Work;
  const segments = cutSegments(plan.outline, work.segments?.bytes ?? shop.segmentBytes);
  if (segments.length < 2 || work.phase !== "working") return;

  await checkpoints.survey();
  const pending = new Map<number, Leased<SegmentRecord> | undefined>();
  for (const [index, runs] of segments.entries()) {
    if (!runs.every((run) => checkpoints.isDone(run))) pending.set(index, undefined);
  }
  if (pending.size === 0) return;

  const folder = segmentFolder(job.folder, work.planId);
  const listed = await folder.list();
  const begun = listed.map(({ key }) => Number(key)).filter((index) => pending.has(index));
  await forEach(begun, { width: CALLS_AT_ONCE }, async (index) => {
    const record = (await folder.read<Leased<SegmentRecord>>(String(index)))?.value;
    if (record) raise(record.value);
    pending.set(index, record);
  });
  const lastActivity = listed.reduce((latest, { modifiedAt }) => Math.max(latest, modifiedAt), 0);
  await dispatch(shift, job, { type: "segment", version: 1, item, plan: work.planId }, pending, lastActivity);

  const progress = await progressOf(
    target,
    begun.flatMap((index) => segments[index] ?? []),
  );
  const thawing = [...pending.values()].some((record) => record?.value.thaw)
    ? " Some files are thawing."
    : "";
  const note = `${progress} ${segments.length - pending.size} of ${segments.length} segments are done.${thawing}`;
  throw new Waiting(note, shop.runtime.now() + shop.progressMs);
}
