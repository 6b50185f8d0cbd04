import type { RegistryClient } from "../ports/registry.js";
import { type Log, type Runtime, silentLog } from "../ports/runtime.js";
import type { Stores } from "../ports/storage.js";
import { GiB, MiB } from "../support/bytes.js";
import { MINUTE, SECOND } from "../support/time.js";
import type { Vigilance } from "../support/watchdog.js";
import { Capacity, requirePositive } from "./capacity.js";
import { ProgressMeter } from "./meter.js";
import type { RequestOptions, Services, Tuning } from "./options.js";

/** What every step of a restore is given. A step that can be stopped alone gets a copy with its own signal. */
export interface Context extends Required<Tuning>, Vigilance {
  registry: RegistryClient;
  stores: Stores;
  runtime: Runtime;
  log: Log;
  capacity: Capacity;
  signal: AbortSignal;
  meter: ProgressMeter;
  /** Stores that have outlasted our patience, and so are tried last. */
  downStores: Set<string>;
}

const sharedCapacity = new Capacity();

/** The settings, with their defaults, once they are known to be sound. */
export function resolveTuning(tuning: Tuning): Required<Tuning> {
  const { thawTier = "Standard", checkpointBytes = GiB } = tuning;
  const numbers = {
    checkpointBytes,
    partBytes: tuning.partBytes ?? Math.min(32 * MiB, checkpointBytes),
    leaseMs: tuning.leaseMs ?? 2 * MINUTE,
    patienceMs: tuning.patienceMs ?? 30 * SECOND,
    stallMs: tuning.stallMs ?? 30 * SECOND,
    thawDays: tuning.thawDays ?? 10,
    thawRate: tuning.thawRate ?? 500,
    thawPollMs: tuning.thawPollMs ?? (thawTier === "Expedited" ? 1 : 15) * MINUTE,
  };
  requirePositive(numbers);
  return { ...numbers, thawTier };
}

export function createContext(
  options: Services & Tuning & Pick<RequestOptions, "onProgress">,
  signal: AbortSignal,
): Context {
  const { registry, stores, runtime, log = silentLog, capacity = sharedCapacity } = options;
  const meter = new ProgressMeter((progress) => options.onProgress?.(progress));
  const services = { registry, stores, runtime, clock: runtime, log, capacity };
  return { ...resolveTuning(options), ...services, signal, meter, downStores: new Set() };
}
