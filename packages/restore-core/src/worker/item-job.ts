import { isRestoreError, isStorageError } from "../errors.js";
import type { Outcome } from "../outcome.js";
import type { WorkAction, WorkItem } from "../ports/work-items.js";
import { Ledger } from "../restore/copies/choice.js";
import { awaitSentinel, warmUp } from "../restore/copies/thaw.js";
import { DamageError } from "../restore/errors.js";
import { abridged, Delivery } from "../restore/job/delivery.js";
import { NO_EFFORT } from "../restore/job/effort.js";
import type { Ending, Job } from "../restore/job/job.js";
import { candidatesOf } from "../restore/job/planning.js";
import type { RestoreResult } from "../restore/results.js";
import { lookUp, type Request, type Subject } from "../restore/subject.js";
import { awaitedLater } from "../support/concurrency.js";
import { clip } from "../support/text.js";
import { SECOND } from "../support/time.js";
import { callStore } from "../support/watchdog.js";
import { ItemWriter } from "./item-writer.js";
import { endingState, NOTE_BYTES, UNCLAIMED, wasRequeued } from "./notes.js";
import type { Destination } from "./options.js";
import { stopSegments, superviseSegments } from "./segments.js";
import { assess, type Failure, type Pause, requireSurvivable } from "./setback.js";
import { isOpen, type Shift } from "./shop.js";

/** APTrust's Registry publishes an item and then saves its own stale copy, well within this time. */
const LATE_SAVE_MS = 5 * SECOND;

const CLOSED: Outcome = { type: "skipped", reason: "The item was closed meanwhile." };

export type OurItem = WorkItem & { action: WorkAction };

export function requestOf({ objectIdentifier, fileIdentifier }: WorkItem): Request {
  return fileIdentifier
    ? { kind: "file", identifier: fileIdentifier }
    : { kind: "bag", identifier: objectIdentifier };
}

/** The life cycle of one work item, from a claim on its job to letting go. */
export class ItemJob {
  readonly #shift: Shift;
  readonly #job: Job;
  readonly #item: OurItem;
  readonly #writer: ItemWriter;
  #destination: Promise<Destination> | undefined;

  constructor(shift: Shift, job: Job, item: OurItem) {
    this.#shift = shift;
    this.#job = job;
    this.#item = item;
    this.#writer = new ItemWriter(shift, job, item);
  }

  async run(): Promise<Outcome> {
    try {
      return (await this.#answerFromRecord()) ?? (await this.#work());
    } finally {
      await this.#writer.quiet();
    }
  }

  /** Deals with a message for a job that has ended or must wait, unless it has been asked for anew. */
  async #answerFromRecord(): Promise<Outcome | undefined> {
    const { shop, context } = this.#shift;
    const { ending, identifier, notBefore = 0 } = this.#job.record;
    // What was read before the claim may date from before the ending.
    const item = ending
      ? await shop.workItems.getItem(this.#item.id, { signal: context.signal })
      : this.#item;
    if (!item || !isOpen(item)) return CLOSED;

    const anew =
      wasRequeued(item) || (identifier ?? requestOf(item).identifier) !== requestOf(item).identifier;
    if (anew || (ending?.type === "delivered" && !(await this.#stands(ending.result)))) {
      await stopSegments(this.#job);
      await this.#job.lease.update({
        ...NO_EFFORT,
        identifier: requestOf(item).identifier,
        ending: undefined,
        notBefore: undefined,
      });
      return undefined;
    }
    if (ending) return this.#conclude(ending);
    if (notBefore <= shop.runtime.now()) return undefined;
    await this.#job.lease.update({ wakeAt: notBefore });
    return { type: "wait", until: notBefore, reason: "The next attempt is not due yet." };
  }

  async #stands({ key, size }: RestoreResult): Promise<boolean> {
    const { store } = await this.#where();
    try {
      return (await callStore(this.#shift.context, (options) => store.stat(key, options)))?.size === size;
    } catch (error) {
      if (isStorageError(error, "DENIED")) return true;
      throw error;
    }
  }

  async #work(): Promise<Outcome> {
    const [shift, job] = [this.#shift, this.#job];
    let delivered: RestoreResult | undefined;
    let ending: Ending;
    try {
      requireSurvivable(job.record);
      // A look at a thaw or at segments is frequent, and need not trouble the registry.
      if (job.record.thaw) await awaitSentinel(shift.context, job.record.thaw);
      // The registry is slow to answer, so its reads go beside the first save.
      const subject = awaitedLater(lookUp(shift.context, requestOf(this.#item)));
      if (this.#item.action !== "glacier") awaitedLater(this.#where());
      if (!job.record.work?.segments || wasRequeued(this.#item)) await this.#writer.report();
      shift.context.signal.throwIfAborted();
      this.#writer.keepReporting();
      if (this.#item.action !== "glacier") delivered = await this.#deliver(subject);
      ending = delivered
        ? { type: "delivered", result: abridged(delivered) }
        : await this.#thaw(await subject);
    } catch (error) {
      await this.#writer.quiet();
      return this.#stumble(shift.explain(error));
    }
    await this.#writer.quiet();
    await job.tidy({ ending, work: undefined, thaw: undefined });
    return this.#conclude(ending, delivered);
  }

  async #deliver(subject: Promise<Subject>): Promise<RestoreResult> {
    const [shift, job] = [this.#shift, this.#job];
    const { store: destination, key, url } = await this.#where();
    const result = await new Delivery(shift.context, job, {
      ...requestOf(this.#item),
      destination,
      key,
      url,
      timed: shift.timed,
      share: (target) => superviseSegments(shift, job, this.#item.id, target),
    }).run(subject);
    for (const warning of result.warnings) shift.context.log.warn({ code: warning.code }, warning.message);
    return result;
  }

  async #thaw(subject: Subject): Promise<Ending> {
    const { shop, context } = this.#shift;
    await warmUp(context, candidatesOf(subject, new Ledger()), this.#job.progress.mark);
    await this.#writer.quiet();
    // A replaced holder stops here, before it can make a second follow-up.
    await this.#job.lease.update();
    const followUp = await shop.workItems.handOver(this.#item, { signal: this.#shift.keeper.signal });
    return { type: "thawed", followUp: followUp.id };
  }

  async #stumble(error: unknown): Promise<Outcome> {
    const [shift, job] = [this.#shift, this.#job];
    if (isRestoreError(error, "BUSY")) throw error;
    if (isRestoreError(error, "CANCELLED")) {
      await this.#discard();
      return CLOSED;
    }
    if (error instanceof DamageError) {
      for (const { path, message } of error.files) shift.context.log.error({ path }, message);
    }
    const maxAttempts = shift.shop.maxAttempts[this.#item.action];
    const setback = assess(shift, error, { effort: job.record, progressed: job.progress.made, maxAttempts });
    return setback.type === "pause" ? this.#pause(setback) : this.#giveUp(setback);
  }

  async #pause({ outcome, effort }: Pause): Promise<Outcome> {
    const { shop, context, outOfTime } = this.#shift;
    const handedBack = `The worker on ${shop.runtime.process.host} stopped. The next one carries on from here.`;
    const changes =
      "reason" in outcome
        ? ({ ...UNCLAIMED, status: "Started", note: clip(outcome.reason, NOTE_BYTES) } as const)
        : ({ ...UNCLAIMED, status: "Pending", note: handedBack } as const);
    const known = this.#writer.latest;
    // The count is saved first, so that a note never speaks of an attempt that was not counted.
    await this.#job.lease.update({ ...effort, nudges: undefined });
    if (!outOfTime && (known.note !== changes.note || known.status !== changes.status || known.node !== "")) {
      await this.#writer
        .save(changes)
        .catch((err) => context.log.warn({ err }, "The note could not be saved."));
    }
    return outcome;
  }

  async #giveUp(failure: Failure): Promise<Outcome> {
    const job = this.#job;
    const { work } = job.record;
    // After passing faults, Requeue carries on from whatever was saved.
    const resumable =
      failure.type === "exhausted" &&
      work &&
      (await job.folder.folder(`${work.planId}/runs`).names()).length > 0;
    await (resumable ? stopSegments(job) : this.#discard());
    await job.lease.update({ ending: failure });
    return this.#conclude(failure);
  }

  async #discard(): Promise<void> {
    await this.#job.discard(this.#job.record.work && (await this.#where()).store);
  }

  /** Writes a recorded ending to the registry. Doing so again is harmless. */
  async #conclude(ending: Ending, result?: RestoreResult): Promise<Outcome> {
    const { shop, context, keeper } = this.#shift;
    const { id, action } = this.#item;
    if (ending.type === "thawed") await this.#queueFollowUp(ending.followUp);
    if (ending.type !== "thawed" || ending.followUp !== id) {
      await this.#writer.save(endingState(ending, this.#item));
    }
    // The late save is what sets `queuedAt`, so without one it may be yet to come, and undo the ending.
    if (this.#writer.latest.queuedAt === undefined) {
      await shop.queue
        .send(shop.topics[action], id, { delayMs: LATE_SAVE_MS, signal: keeper.signal })
        .catch((err) => context.log.warn({ err }, "The second look at this item is left to the sweeper."));
    }
    return "reason" in ending ? { type: "failed", reason: ending.reason } : { type: "done", result };
  }

  async #queueFollowUp(id: string): Promise<void> {
    const { workItems, queue, topics, runtime } = this.#shift.shop;
    const options = { signal: this.#shift.keeper.signal };
    // Marked before it is sent, or this save could land on top of its worker's.
    const unqueued = (item: WorkItem): boolean => item.status === "Pending" && item.queuedAt === undefined;
    await workItems.updateItem(
      id,
      (item) => (unqueued(item) ? { queuedAt: runtime.now() } : undefined),
      options,
    );
    await queue.send(topics[requestOf(this.#item).kind], id, options);
  }

  #where(): Promise<Destination> {
    const { shop, keeper } = this.#shift;
    this.#destination ??= (async () => shop.destinationOf(this.#item, { signal: keeper.signal }))();
    return this.#destination;
  }
}
