import type { Settings } from "../../shared/settings/settings.js";
import type { Tuning } from "../../shared/settings/tuning.js";
import { Capacity } from "../restore/capacity.js";
import type { WorkerOptions } from "./options.js";

/** The `RESTORE_*` variables that every restore honours. Those that are unset stay undefined. */
export function tuningFrom(settings: Settings): Tuning & { capacity: Capacity } {
  return {
    checkpointBytes: settings.bytes("RESTORE_CHECKPOINT_BYTES"),
    partBytes: settings.bytes("RESTORE_PART_BYTES"),
    leaseMs: settings.duration("RESTORE_LEASE"),
    patienceMs: settings.duration("RESTORE_PATIENCE"),
    stallMs: settings.duration("RESTORE_STALL_TIMEOUT"),
    thawTier: settings.choice("RESTORE_THAW_TIER", ["Expedited", "Standard", "Bulk"]),
    thawDays: settings.integer("RESTORE_THAW_DAYS"),
    thawRate: settings.integer("RESTORE_THAW_RATE", { max: 1000 }),
    thawPollMs: settings.duration("RESTORE_THAW_POLL"),
    capacity: new Capacity({
      parts: settings.integer("RESTORE_PART_CONCURRENCY"),
      reads: settings.integer("RESTORE_READ_CONCURRENCY"),
      memoryBytes: settings.bytes("RESTORE_MEMORY_BYTES"),
    }),
  };
}

/** What {@link tuningFrom} reads, and the `RESTORE_*` variables that only a worker needs. */
export function workerTuningFrom(
  settings: Settings,
): Tuning & Pick<WorkerOptions, "capacity" | "segmentBytes" | "retryDelayMs" | "progressMs"> {
  return {
    ...tuningFrom(settings),
    segmentBytes: settings.bytes("RESTORE_SEGMENT_BYTES"),
    retryDelayMs: settings.duration("RESTORE_RETRY_DELAY"),
    progressMs: settings.duration("RESTORE_PROGRESS_INTERVAL"),
  };
}
