import { type Log, silentLog } from "../ports/runtime.js";
import type { WorkAction, WorkItem } from "../ports/work-items.js";
import { type Context, createContext } from "../restore/context.js";
import { requireOutside } from "../restore/job/delivery.js";
import type { Effort } from "../restore/job/effort.js";
import { JOBS_PREFIX, type Keeping } from "../restore/job/job.js";
import { Stopping } from "../restore/job/stopping.js";
import type { Tuning } from "../settings/tuning.js";
import { requirePositive, resolveTuning } from "../settings/tuning.js";
import type { Lease } from "../state/lease.js";
import { GiB } from "../support/bytes.js";
import { doubled } from "../support/retry.js";
import { MINUTE, SECOND } from "../support/time.js";
import type { HandleOptions, MessageKind, WorkerOptions } from "./options.js";

/** A worker's options, with their defaults. */
export interface Shop extends Omit<WorkerOptions, keyof Tuning>, Required<Tuning> {
  log: Log;
  topics: Record<MessageKind, string>;
  maxAttempts: Record<WorkAction, number>;
  retryDelayMs: number;
  segmentBytes: number;
  progressMs: number;
}

export function openShop(options: WorkerOptions): Shop {
  const {
    retryDelayMs = MINUTE,
    segmentBytes = 8 * GiB,
    progressMs = 15 * SECOND,
    log = silentLog,
  } = options;
  const { bag = 3, file = 3, glacier = 3 } = options.maxAttempts ?? {};
  requirePositive({ retryDelayMs, segmentBytes, progressMs, maxAttempts: Math.min(bag, file, glacier) });
  requireOutside(options.stores, options.state, JOBS_PREFIX);
  const tuning = resolveTuning(options);
  return {
    ...options,
    ...tuning,
    // Segments are made of whole parts, and waiting in place should not outlast waiting in the queue.
    partBytes: options.partBytes ?? Math.min(tuning.partBytes, segmentBytes),
    patienceMs: options.patienceMs ?? Math.min(tuning.patienceMs, retryDelayMs),
    topics: {
      bag: options.topics?.bag ?? "restore_object",
      file: options.topics?.file ?? "restore_file",
      glacier: options.topics?.glacier ?? "restore_glacier",
      segment: options.topics?.segment ?? "restore_segment",
    },
    maxAttempts: { bag, file, glacier },
    retryDelayMs,
    segmentBytes,
    progressMs,
    log,
  };
}

export function isOpen({ retry, status }: WorkItem): boolean {
  return retry && (status === "Pending" || status === "Started");
}

/** A thaw has a job of its own, since the same item may go on to be a restore. */
export function jobKeyOf({ id, action }: WorkItem): string {
  return action === "glacier" ? `${id}-thaw` : id;
}

/** How long a message may be overdue before it counts as lost. It doubles each time that sending again brought nothing. */
export function overdueAfter({ leaseMs }: Shop, resends: number): number {
  return doubled(leaseMs, resends);
}

function logWith(log: Log, shared: object): Log {
  const level = (name: keyof Log) => (fields: object, message: string) =>
    log[name]({ ...shared, ...fields }, message);
  return { debug: level("debug"), info: level("info"), warn: level("warn"), error: level("error") };
}

/** The handling of one message. */
export class Shift extends Stopping {
  readonly shop: Shop;
  readonly context: Context;
  readonly keeper: Keeping;
  readonly #options: HandleOptions;

  constructor(shop: Shop, fields: object, options: HandleOptions) {
    super(shop.runtime, { cancel: [], suspend: [options.suspend, options.deadline] });
    this.shop = shop;
    this.context = createContext({ ...shop, log: logWith(shop.log, fields) }, this.work.signal);
    this.keeper = { ...this.context, signal: this.keeping.signal };
    this.#options = options;
  }

  /** Runs `task`, which stops if the lease is lost, and then lets go of the lease. */
  async holding<T>(lease: Lease<Effort>, task: () => Promise<T>): Promise<T> {
    this.work.follow(lease.lost);
    try {
      return await task();
    } finally {
      await lease.release().catch((err) => this.context.log.debug({ err }, "The lease is left to lapse."));
    }
  }

  get timed(): boolean {
    return this.#options.deadline !== undefined;
  }

  get outOfTime(): boolean {
    return this.#options.deadline?.aborted === true && !this.#options.suspend?.aborted;
  }
}
