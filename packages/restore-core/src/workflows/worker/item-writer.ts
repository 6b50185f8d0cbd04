import type { WorkItem, WorkItemState } from "../../ports/work-items.js";
import { BusyError } from "../../shared/state/lease.js";
import type { Job } from "../restore/job/job.js";
import { isOpen } from "./items.js";
import type { MessageScope } from "./message-scope.js";
import { progressNote } from "./notes.js";

/** Saves one work item on behalf of its job's holder: one save at a time, and none once it is closed. */
export class ItemWriter {
  /** The item as it was last read. */
  latest: WorkItem;
  readonly #scope: MessageScope;
  readonly #job: Job;
  readonly #startedAt: number;
  #reporting: Promise<void> | undefined;
  #cancelReport: (() => void) | undefined;

  constructor(scope: MessageScope, job: Job, item: WorkItem) {
    this.latest = item;
    this.#scope = scope;
    this.#job = job;
    this.#startedAt = scope.config.runtime.now();
  }

  /** False if somebody else has closed the item meanwhile, and then nothing is saved. */
  async save(changes: Partial<WorkItemState>): Promise<boolean> {
    const { id, action } = this.latest;
    let open = false;
    let held = true;
    const change = (current: WorkItem): Partial<WorkItemState> | undefined => {
      open = isOpen(current) && current.action === action;
      // The registry would accept a save from a worker that lost its lease, so check just before saving.
      held = this.#job.lease.current;
      if (open) this.latest = current;
      const differs = Object.entries(changes).some(
        ([field, value]) => current[field as keyof WorkItem] !== value,
      );
      return open && held && differs ? changes : undefined;
    };
    await this.#scope.config.workItems.updateItem(id, change, { signal: this.#scope.bookkeeping.signal });
    if (!held) throw new BusyError("The lease lapsed before the work item could be saved.");
    return open;
  }

  /** Shows the item as this process's, with its progress. Cancels the work if the item was closed. */
  async report(): Promise<void> {
    const { config, context } = this.#scope;
    const { host: node, pid } = config.runtime.process;
    const note = progressNote(context.meter.latest);
    const open = await this.save({ status: "Started", node, pid, startedAt: this.#startedAt, note });
    if (!open) this.#scope.cancel();
  }

  /**
   * Reports at intervals, until {@link ItemWriter.stopReporting}. This also repairs the item if APTrust's
   * Registry overwrites it with a stale copy just after queueing it.
   */
  keepReporting(): void {
    const { config, context } = this.#scope;
    this.#cancelReport = config.runtime.setTimer(config.progressMs, () => {
      this.#reporting = this.report()
        .catch((err) => context.log.warn({ err }, "Progress could not be saved."))
        .then(() => (this.#cancelReport ? this.keepReporting() : undefined));
    });
  }

  /** Stops reporting, and waits for the last report, which must not overwrite the item's final state. */
  async stopReporting(): Promise<void> {
    this.#cancelReport?.();
    this.#cancelReport = undefined;
    await this.#reporting;
  }
}
