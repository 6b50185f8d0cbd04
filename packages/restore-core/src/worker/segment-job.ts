import { isRestoreError, isStorageError, messageOf } from "../errors.js";
import type { Outcome } from "../outcome.js";
import type { WorkItem } from "../ports/work-items.js";
import { peekJob } from "../restore/clean.js";
import { awaitSentinel } from "../restore/copies/thaw.js";
import { DamageError } from "../restore/errors.js";
import { Checkpoints } from "../restore/fill/checkpoints.js";
import { fill } from "../restore/fill/fill.js";
import { claimEffort, NO_EFFORT, ProgressMark } from "../restore/job/effort.js";
import { jobFolder, type Work } from "../restore/job/job.js";
import { Plan } from "../restore/plan/plan.js";
import type { Lease } from "../state/lease.js";
import { Spool, StaleWork } from "../state/spool.js";
import { cutSegments, type SegmentMessage, type SegmentRecord, segmentFolder } from "./segments.js";
import { assess, requireSurvivable } from "./setback.js";
import { isOpen, type Shift } from "./shop.js";

const MOST_DAMAGED_RECORDED = 1000;
const MOOT: Outcome = { type: "skipped", reason: "The segment's plan is no longer being carried out." };

/** The segment has had its turn, and now the item must: all segments are done, or one has failed. */
export const ITEM_IS_DUE = { type: "item is due" } as const;
type SegmentOutcome = Outcome | typeof ITEM_IS_DUE;

/** Writes one segment's runs under its lease. */
class SegmentJob {
  readonly #shift: Shift;
  readonly #lease: Lease<SegmentRecord>;
  readonly #progress: ProgressMark;

  constructor(shift: Shift, lease: Lease<SegmentRecord>) {
    this.#shift = shift;
    this.#lease = lease;
    this.#progress = new ProgressMark(lease);
  }

  async run(item: WorkItem, work: Work, spool: Spool, index: number): Promise<SegmentOutcome> {
    const { failure, notBefore = 0 } = this.#lease.value;
    if (failure) return ITEM_IS_DUE;
    if (notBefore > this.#shift.shop.runtime.now()) {
      await this.#lease.update({ wakeAt: notBefore });
      return { type: "wait", until: notBefore, reason: "The next attempt is not due yet." };
    }
    try {
      return await this.#write(item, work, spool, index);
    } catch (error) {
      return this.#stumble(this.#shift.explain(error));
    }
  }

  async #write(item: WorkItem, work: Work, spool: Spool, index: number): Promise<SegmentOutcome> {
    const { shop, context, timed } = this.#shift;
    requireSurvivable(this.#lease.value);
    if (this.#lease.value.thaw) await awaitSentinel(context, this.#lease.value.thaw);
    const plan = await Plan.open(spool);
    const segments = cutSegments(plan.outline, work.segments?.bytes ?? shop.segmentBytes);
    const runs = segments[index];
    if (!runs) return { type: "skipped", reason: "The plan has no such segment." };

    const { uploads } = (await shop.destinationOf(item, { signal: context.signal })).store;
    const checkpoints = new Checkpoints(plan);
    await checkpoints.survey();
    await checkpoints.load(runs);
    const upload = { key: work.key, id: work.uploadId ?? "" };
    const { wary, mark: onSaved } = this.#progress;
    await fill(context, { plan, checkpoints, uploads, upload, wary: wary || timed, onSaved }, runs);
    // Each worker saves its own runs before it looks, so of two that finish together one sees all.
    await checkpoints.survey();
    return segments.flat().every((run) => checkpoints.isDone(run)) ? ITEM_IS_DUE : { type: "done" };
  }

  async #stumble(error: unknown): Promise<SegmentOutcome> {
    if (isRestoreError(error, "BUSY")) throw error;
    const [effort, maxAttempts] = [this.#lease.value, this.#shift.shop.maxAttempts.bag];
    let failure: SegmentRecord["failure"];
    if (error instanceof DamageError) {
      failure = { type: "damaged", files: error.files.slice(0, MOST_DAMAGED_RECORDED) };
    } else if (error instanceof StaleWork || isStorageError(error, "UPLOAD_GONE")) {
      failure = { type: "stale", reason: messageOf(error) };
    } else {
      const setback = assess(this.#shift, error, { effort, progressed: this.#progress.made, maxAttempts });
      if (setback.type === "pause") {
        await this.#lease.update(setback.effort);
        return setback.outcome;
      }
      failure = setback;
    }
    await this.#lease.update({ failure });
    return ITEM_IS_DUE;
  }
}

/** Handles a message from the segment topic. */
export async function handleSegment(shift: Shift, message: SegmentMessage): Promise<SegmentOutcome> {
  const { shop, keeper, context } = shift;
  const record = (await peekJob(keeper, shop.state, message.item))?.value;
  const work = record?.work;
  if (record?.ending || work?.planId !== message.plan || work.phase !== "working") return MOOT;
  const item = await shop.workItems.getItem(message.item, { signal: context.signal });
  if (!item || !isOpen(item)) return MOOT;

  const folder = jobFolder(keeper, shop.state, message.item);
  const spool = new Spool(folder.folder(work.planId));
  const lease = await claimEffort<SegmentRecord>(
    keeper,
    segmentFolder(folder, work.planId),
    String(message.segment),
    () => NO_EFFORT,
  );
  try {
    return await shift.holding(lease, () =>
      new SegmentJob(shift, lease).run(item, work, spool, message.segment),
    );
  } finally {
    // If the job ended meanwhile, what this worker saved came after its folder was cleared.
    const now = (await peekJob(keeper, shop.state, message.item))?.value;
    if (now && now.work?.planId !== work.planId) await spool.folder.clear();
  }
}
