import { isRestoreError, isStorageError } from "../../ports/errors.js";
import type { RestoreResult } from "../../ports/restore-results.js";
import type { WorkAction, WorkItem } from "../../ports/work-items.js";
import { awaitedLater } from "../../shared/concurrency.js";
import type { Outcome } from "../../shared/outcome.js";
import { clip } from "../../shared/text.js";
import { SECOND } from "../../shared/time.js";
import { callStore } from "../../shared/watchdog.js";
import { Ledger } from "../restore/copies/choice.js";
import { warmUp } from "../restore/copies/thaw.js";
import { DamageError } from "../restore/errors.js";
import { abridged, Delivery } from "../restore/job/delivery.js";
import { NO_EFFORT } from "../restore/job/effort.js";
import { type Ending, Job } from "../restore/job/job.js";
import { candidatesOf } from "../restore/job/planning.js";
import { lookUp, type Subject } from "../restore/subject.js";
import type { Handling } from "./handling.js";
import { ItemWriter } from "./item-writer.js";
import {
  isOpen,
  isRestoreItem,
  jobKeyOf,
  markQueued,
  type RestoreItem,
  requestOf,
  wasRequeued,
} from "./items.js";
import { endingState, NOTE_BYTES, UNCLAIMED } from "./notes.js";
import type { Destination } from "./options.js";
import { assess, type Failure, type Pause, requireSurvivable, waitIfEarly } from "./setback.js";
import { stopSegments, superviseSegments } from "./supervisor.js";

/** APTrust's Registry publishes an item and then saves its own stale copy, well within this time. */
const LATE_SAVE_MS = 5 * SECOND;

const CLOSED: Outcome = { type: "skipped", reason: "The item was closed meanwhile." };

/** The life cycle of one work item, from a claim on its job to letting go. */
class ItemJob {
  readonly #handling: Handling;
  readonly #job: Job;
  readonly #item: RestoreItem;
  readonly #writer: ItemWriter;
  #destination: Promise<Destination> | undefined;

  constructor(handling: Handling, job: Job, item: RestoreItem) {
    this.#handling = handling;
    this.#job = job;
    this.#item = item;
    this.#writer = new ItemWriter(handling, job, item);
  }

  async run(): Promise<Outcome> {
    try {
      return (await this.#answerFromRecord()) ?? (await this.#work());
    } finally {
      await this.#writer.stopReporting();
    }
  }

  /** Deals with a message for a job that has ended or must wait, unless it has been asked for anew. */
  async #answerFromRecord(): Promise<Outcome | undefined> {
    const { setup, context } = this.#handling;
    const { ending } = this.#job.record;
    // What was read before the claim may date from before the ending.
    const item = ending
      ? await setup.workItems.getItem(this.#item.id, { signal: context.signal })
      : this.#item;
    if (!item || !isOpen(item)) return CLOSED;

    if (await this.#mustStartAnew(item)) {
      await stopSegments(this.#job);
      const { identifier } = requestOf(item);
      await this.#job.lease.update({ ...NO_EFFORT, identifier, ending: undefined, notBefore: undefined });
      return undefined;
    }
    return ending ? this.#conclude(ending) : waitIfEarly(this.#handling, this.#job.lease);
  }

  async #mustStartAnew(item: WorkItem): Promise<boolean> {
    const { ending, identifier } = this.#job.record;
    const namesAnother = identifier !== undefined && identifier !== requestOf(item).identifier;
    if (wasRequeued(item) || namesAnother) return true;
    return ending?.type === "delivered" && !(await this.#isStillThere(ending.result));
  }

  async #isStillThere({ key, size }: RestoreResult): Promise<boolean> {
    const { store } = await this.#findDestination();
    try {
      return (await callStore(this.#handling.context, (options) => store.stat(key, options)))?.size === size;
    } catch (error) {
      if (isStorageError(error, "DENIED")) return true;
      throw error;
    }
  }

  async #work(): Promise<Outcome> {
    let delivered: RestoreResult | undefined;
    let ending: Ending;
    try {
      const { subject } = await this.#start();
      if (this.#item.action === "glacier") {
        ending = await this.#thaw(await subject);
      } else {
        delivered = await this.#deliver(subject);
        ending = { type: "delivered", result: abridged(delivered) };
      }
    } catch (error) {
      await this.#writer.stopReporting();
      return this.#handleSetback(this.#handling.explain(error));
    }
    await this.#writer.stopReporting();
    await this.#job.tidy({ ending, work: undefined, thaw: undefined });
    return this.#conclude(ending, delivered);
  }

  /** Shows the item as started. The registry is slow to answer, so its reads go beside that save. */
  async #start(): Promise<{ subject: Promise<Subject> }> {
    const { context } = this.#handling;
    const { attempt, record } = this.#job;
    requireSurvivable(record);
    // A look at a thaw or at segments is frequent, and need not trouble the registry.
    await attempt.requireThawed(context);
    const subject = awaitedLater(lookUp(context, requestOf(this.#item)));
    if (this.#item.action !== "glacier") awaitedLater(this.#findDestination());
    if (!record.work?.segments || wasRequeued(this.#item)) await this.#writer.report();
    context.signal.throwIfAborted();
    this.#writer.keepReporting();
    return { subject };
  }

  async #deliver(subject: Promise<Subject>): Promise<RestoreResult> {
    const { context, timed } = this.#handling;
    const { store: destination, key, url } = await this.#findDestination();
    const delivery = new Delivery(context, this.#job, {
      ...requestOf(this.#item),
      destination,
      key,
      url,
      timed,
      share: (target) => superviseSegments(this.#handling, this.#job, this.#item.id, target),
    });
    const result = await delivery.run(subject);
    for (const { code, message } of result.warnings) context.log.warn({ code }, message);
    return result;
  }

  async #thaw(subject: Subject): Promise<Ending> {
    const { setup, context } = this.#handling;
    await warmUp(context, candidatesOf(subject, new Ledger()), this.#job.attempt.markProgress);
    await this.#writer.stopReporting();
    // A replaced holder stops here, before it can make a second follow-up.
    await this.#job.lease.update();
    const followUp = await setup.workItems.handOver(this.#item, { signal: this.#handling.keeping.signal });
    return { type: "thawed", followUp: followUp.id };
  }

  async #handleSetback(error: unknown): Promise<Outcome> {
    const { setup, context } = this.#handling;
    if (isRestoreError(error, "BUSY")) throw error;
    if (isRestoreError(error, "CANCELLED")) {
      await this.#discard();
      return CLOSED;
    }
    if (error instanceof DamageError) {
      for (const { path, message } of error.files) context.log.error({ path }, message);
    }
    const setback = assess(this.#handling, error, this.#job.attempt, setup.maxAttempts[this.#item.action]);
    return setback.type === "pause" ? this.#pause(setback) : this.#giveUp(setback);
  }

  async #pause({ outcome, effort }: Pause): Promise<Outcome> {
    const { setup, context, outOfTime } = this.#handling;
    const handedBack = `The worker on ${setup.runtime.process.host} stopped. The next one carries on from here.`;
    const changes =
      "reason" in outcome
        ? ({ ...UNCLAIMED, status: "Started", note: clip(outcome.reason, NOTE_BYTES) } as const)
        : ({ ...UNCLAIMED, status: "Pending", note: handedBack } as const);
    const known = this.#writer.latest;
    // The count is saved first, so that a note never speaks of an attempt that was not counted.
    await this.#job.lease.update({ ...effort, nudges: undefined });
    const isNews = known.note !== changes.note || known.status !== changes.status || known.node !== "";
    if (isNews && !outOfTime) {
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
    await this.#job.discard(this.#job.record.work && (await this.#findDestination()).store);
  }

  /** Writes a recorded ending to the registry. Doing so again is harmless. */
  async #conclude(ending: Ending, result?: RestoreResult): Promise<Outcome> {
    const { setup, context, keeping } = this.#handling;
    const { id, action } = this.#item;
    if (ending.type === "thawed") await this.#queueFollowUp(ending.followUp);
    const isItsOwnFollowUp = ending.type === "thawed" && ending.followUp === id;
    if (!isItsOwnFollowUp) await this.#writer.save(endingState(ending, this.#item));
    // The late save is what sets `queuedAt`, so without one it may be yet to come, and undo the ending.
    if (this.#writer.latest.queuedAt === undefined) {
      await setup.queue
        .send(setup.topics[action], id, { delayMs: LATE_SAVE_MS, signal: keeping.signal })
        .catch((err) => context.log.warn({ err }, "The second look at this item is left to the sweeper."));
    }
    return "reason" in ending ? { type: "failed", reason: ending.reason } : { type: "done", result };
  }

  async #queueFollowUp(id: string): Promise<void> {
    const { setup, keeping } = this.#handling;
    const options = { signal: keeping.signal };
    // Marked before it is sent, or this save could land on top of its worker's.
    await markQueued(setup, id, ({ status }) => status === "Pending", options);
    await setup.queue.send(setup.topics[requestOf(this.#item).kind], id, options);
  }

  async #findDestination(): Promise<Destination> {
    const { setup, keeping } = this.#handling;
    this.#destination ??= Promise.resolve(setup.destinationOf(this.#item, { signal: keeping.signal }));
    return this.#destination;
  }
}

function contradiction({ action, objectIdentifier, fileIdentifier }: WorkItem): string | undefined {
  if (action === "file" && !fileIdentifier) return "This request to restore a file names no file.";
  if (action === "bag" && fileIdentifier) return "This request to restore an object names a single file.";
  return objectIdentifier || fileIdentifier ? undefined : "This request names no object.";
}

/** Decides whether a work item is ours to do now, and if so does it under its job's lease. */
export async function handleItem(handling: Handling, action: WorkAction, id: string): Promise<Outcome> {
  const { workItems, queue, topics, state } = handling.setup;
  const options = { signal: handling.context.signal };
  const skipped = (reason: string): Outcome => ({ type: "skipped", reason });

  const item = await workItems.getItem(id, options);
  if (!item) return skipped("There is no such work item.");
  if (!isOpen(item)) return skipped(`The item is ${item.status}, and retry is ${item.retry ? "on" : "off"}.`);
  if (!isRestoreItem(item)) return skipped("The item is not a restore.");
  if (topics[item.action] !== topics[action]) {
    await queue.send(topics[item.action], id, options);
    return skipped(`The item belongs on ${topics[item.action]}, and was sent there.`);
  }
  const note = contradiction(item);
  if (note) {
    const cancelled = { ...UNCLAIMED, status: "Cancelled", retry: false, needsReview: true, note } as const;
    await workItems.updateItem(id, (current) => (isOpen(current) ? cancelled : undefined), options);
    return { type: "failed", reason: note };
  }

  const job = await Job.claim(handling.keeping, state, jobKeyOf(item), requestOf(item).identifier);
  return handling.holding(job.lease, () => new ItemJob(handling, job, item).run());
}
