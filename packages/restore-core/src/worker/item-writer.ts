import type { WorkItem, WorkItemState } from "../ports/work-items.js";
import type { Job } from "../restore/job/job.js";
import { cancellation } from "../restore/job/stopping.js";
import { BusyError } from "../state/lease.js";
import { progressNote } from "./notes.js";
import { isOpen, type Shift } from "./shop.js";

/** Saves one work item on behalf of its job's holder: one save at a time, and none once it is closed. */
export class ItemWriter {
  /** The item as it was last read. */
  latest: WorkItem;
  readonly #shift: Shift;
  readonly #job: Job;
  readonly #startedAt: number;
  #reporting: Promise<void> | undefined;
  #cancelReport: (() => void) | undefined;

  constructor(shift: Shift, job: Job, item: WorkItem) {
    this.latest = item;
    this.#shift = shift;
    this.#job = job;
    this.#startedAt = shift.shop.runtime.now();
  }

  /** False if somebody else has closed the item meanwhile, and then nothing is saved. */
  async save(changes: Partial<WorkItemState>): Promise<boolean> {
    const { id, action } = this.latest;
    let [open, held] = [false, true];
    const change = (current: WorkItem): Partial<WorkItemState> | undefined => {
      // The registry cannot fence a replaced holder, so the lease is looked at as late as can be.
      [open, held] = [isOpen(current) && current.action === action, this.#job.lease.current];
      if (open) this.latest = current;
      const differs = Object.entries(changes).some(
        ([field, value]) => current[field as keyof WorkItem] !== value,
      );
      return open && held && differs ? changes : undefined;
    };
    await this.#shift.shop.workItems.updateItem(id, change, { signal: this.#shift.keeper.signal });
    if (!held) throw new BusyError("The lease lapsed before the work item could be saved.");
    return open;
  }

  /** Shows the item as this process's, with its progress. Cancels the work if the item was closed. */
  async report(): Promise<void> {
    const { shop, context, work } = this.#shift;
    const { host: node, pid } = shop.runtime.process;
    const note = progressNote(context.meter.latest);
    if (!(await this.save({ status: "Started", node, pid, startedAt: this.#startedAt, note })))
      work.abort(cancellation());
  }

  /** Reports now and then, until {@link ItemWriter.quiet}. That also undoes the Registry's late save. */
  keepReporting(): void {
    const { shop, context } = this.#shift;
    this.#cancelReport = shop.runtime.setTimer(shop.progressMs, () => {
      this.#reporting = this.report()
        .catch((err) => context.log.warn({ err }, "Progress could not be saved."))
        .then(() => (this.#cancelReport ? this.keepReporting() : undefined));
    });
  }

  /** Stops reporting, and waits for the last report, which must not land on top of an ending. */
  async quiet(): Promise<void> {
    this.#cancelReport?.();
    this.#cancelReport = undefined;
    await this.#reporting;
  }
}
