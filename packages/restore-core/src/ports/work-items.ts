import type { CallOptions } from "./storage.js";

/** What a work item asks for: a bag, a file, or the thaw that precedes either. */
export type WorkAction = "bag" | "file" | "glacier";

/** The fields of a work item that a worker writes. */
export interface WorkItemState {
  status: "Pending" | "Started" | "Success" | "Failed" | "Cancelled" | "Suspended";
  stage: string;
  /** At most 10,000 bytes. An administrator's Requeue leaves one that starts `Requeued for`. */
  note: string;
  /** At most 1,000 bytes. */
  outcome: string;
  retry: boolean;
  needsReview: boolean;
  /** The worker's host and process, or `""` and 0. They inform people; the lease decides. */
  node: string;
  pid: number;
  startedAt?: number;
  /** Absent if it was never put on a queue. */
  queuedAt?: number;
}

/** One request to restore something. */
export interface WorkItem extends WorkItemState {
  /** Decimal digits. */
  id: string;
  /** `other` is work that is not ours, such as an ingest. */
  action: WorkAction | "other";
  objectIdentifier: string;
  /** Set when the request is for one file. */
  fileIdentifier?: string;
  updatedAt: number;
}

/**
 * The registry's list of requests. It has no locks: the last save wins. Failures are thrown as
 * {@link RegistryError}. `workItemContract` in `/testing` checks an implementation.
 */
export interface WorkItemClient {
  /** Undefined if there is no such item. */
  getItem(id: string, options?: CallOptions): Promise<WorkItem | undefined>;
  /**
   * Reads the item, saves the changes that `change` returns, and keeps all its other fields. It
   * saves nothing if `change` returns undefined or the item is gone. A save is never blindly
   * repeated, because saving Success sends mail: each retry reads and calls `change` afresh.
   */
  updateItem(
    id: string,
    change: (current: WorkItem) => Partial<WorkItemState> | undefined,
    options?: CallOptions,
  ): Promise<void>;
  /** The restore items that are Pending or Started, with `retry` on. Saving one meanwhile hides no other. */
  listOpenItems(options?: CallOptions): AsyncIterable<WorkItem>;
  /**
   * After a thaw, the Pending `bag` or `file` item that carries on: the same item with a new
   * action, or a follow-up. Asking again gives the same one, in whatever state it has reached.
   */
  handOver(thawed: WorkItem, options?: CallOptions): Promise<WorkItem>;
}
