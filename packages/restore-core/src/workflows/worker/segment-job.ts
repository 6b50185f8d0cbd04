import { isRestoreError, isStorageError, messageOf } from "../../ports/errors.js";
import type { WorkItem } from "../../ports/work-items.js";
import type { Outcome } from "../../shared/outcome.js";
import type { Lease } from "../../shared/state/lease.js";
import { Spool, StaleWork } from "../../shared/state/spool.js";
import { peekJob } from "../restore/clean.js";
import { DamageError } from "../restore/errors.js";
import { Checkpoints } from "../restore/fill/checkpoints.js";
import { fill } from "../restore/fill/fill.js";
import { Attempt, claimEffort, NO_EFFORT } from "../restore/job/effort.js";
import { jobFolder, type Work } from "../restore/job/job.js";
import { Plan } from "../restore/plan/plan.js";
import type { Handling } from "./handling.js";
import { isOpen } from "./items.js";
import { cutSegments, type SegmentMessage, type SegmentRecord, segmentFolder } from "./segments.js";
import { assess, requireSurvivable, waitIfEarly } from "./setback.js";

const MOST_DAMAGED_RECORDED = 1000;
const OUTDATED: Outcome = { type: "skipped", reason: "The segment's plan is no longer being carried out." };

/** The segment has had its turn, and now the item must: all segments are done, or one has failed. */
export const ITEM_IS_DUE = { type: "item is due" } as const;
type SegmentOutcome = Outcome | typeof ITEM_IS_DUE;

/** Writes one segment's runs under its lease. */
class SegmentJob {
  readonly #handling: Handling;
  readonly #lease: Lease<SegmentRecord>;
  readonly #attempt: Attempt;

  constructor(handling: Handling, lease: Lease<SegmentRecord>) {
    this.#handling = handling;
    this.#lease = lease;
    this.#attempt = new Attempt(lease);
  }

  async run(item: WorkItem, work: Work, spool: Spool, index: number): Promise<SegmentOutcome> {
    if (this.#lease.value.failure) return ITEM_IS_DUE;
    const wait = await waitIfEarly(this.#handling, this.#lease);
    if (wait) return wait;
    try {
      return await this.#write(item, work, spool, index);
    } catch (error) {
      return this.#handleSetback(this.#handling.explain(error));
    }
  }

  async #write(item: WorkItem, work: Work, spool: Spool, index: number): Promise<SegmentOutcome> {
    const { setup, context, timed } = this.#handling;
    requireSurvivable(this.#lease.value);
    await this.#attempt.requireThawed(context);
    const plan = await Plan.open(spool);
    const segments = cutSegments(plan.outline, work.segments?.bytes ?? setup.segmentBytes);
    const runs = segments[index];
    if (!runs) return { type: "skipped", reason: "The plan has no such segment." };

    const { uploads } = (await setup.destinationOf(item, { signal: context.signal })).store;
    const checkpoints = new Checkpoints(plan);
    await checkpoints.survey();
    await checkpoints.load(runs);
    const upload = { key: work.key, id: work.uploadId ?? "" };
    const { wary, markProgress: onSaved } = this.#attempt;
    await fill(context, { plan, checkpoints, uploads, upload, wary: wary || timed, onSaved }, runs);
    // Each worker saves its own runs before it looks, so of two that finish together one sees all.
    await checkpoints.survey();
    return segments.flat().every((run) => checkpoints.isDone(run)) ? ITEM_IS_DUE : { type: "done" };
  }

  async #handleSetback(error: unknown): Promise<SegmentOutcome> {
    if (isRestoreError(error, "BUSY")) throw error;
    let failure: SegmentRecord["failure"];
    if (error instanceof DamageError) {
      failure = { type: "damaged", files: error.files.slice(0, MOST_DAMAGED_RECORDED) };
    } else if (error instanceof StaleWork || isStorageError(error, "UPLOAD_GONE")) {
      failure = { type: "stale", reason: messageOf(error) };
    } else {
      const setback = assess(this.#handling, error, this.#attempt, this.#handling.setup.maxAttempts.bag);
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
export async function handleSegment(handling: Handling, message: SegmentMessage): Promise<SegmentOutcome> {
  const { setup, keeping, context } = handling;
  const record = (await peekJob(keeping, setup.state, message.item))?.value;
  const work = record?.work;
  if (record?.ending || work?.planId !== message.plan || work.phase !== "working") return OUTDATED;
  const item = await setup.workItems.getItem(message.item, { signal: context.signal });
  if (!item || !isOpen(item)) return OUTDATED;

  const folder = jobFolder(keeping, setup.state, message.item);
  const spool = new Spool(folder.folder(work.planId));
  const lease = await claimEffort<SegmentRecord>(
    keeping,
    segmentFolder(folder, work.planId),
    String(message.segment),
    () => NO_EFFORT,
  );
  try {
    return await handling.holding(lease, () =>
      new SegmentJob(handling, lease).run(item, work, spool, message.segment),
    );
  } finally {
    // If the job ended meanwhile, what this worker saved came after its folder was cleared.
    const latest = (await peekJob(keeping, setup.state, message.item))?.value;
    if (latest && latest.work?.planId !== work.planId) await spool.folder.clear();
  }
}
