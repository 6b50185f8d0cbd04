import type { RegistryClient } from "../../ports/registry.js";
import { type Log, type Runtime, silentLog } from "../../ports/runtime.js";
import type { Stores } from "../../ports/storage.js";
import type { Tuning } from "../../shared/settings/tuning.js";
import { resolveTuning } from "../../shared/settings/tuning.js";
import type { RetryOptions } from "../../shared/watchdog.js";
import { Capacity } from "./capacity.js";
import { ProgressMeter } from "./meter.js";
import type { RequestOptions, Services } from "./options.js";

/** What every step of a restore is given. A step that can be stopped alone gets a copy with its own signal. */
export interface RestoreContext extends Required<Tuning>, RetryOptions {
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

export function createContext(
  options: Services & Tuning & Pick<RequestOptions, "onProgress">,
  signal: AbortSignal,
): RestoreContext {
  const { registry, stores, runtime, log = silentLog, capacity = sharedCapacity } = options;
  const meter = new ProgressMeter((progress) => options.onProgress?.(progress));
  const services = { registry, stores, runtime, clock: runtime, log, capacity };
  return { ...resolveTuning(options), ...services, signal, meter, downStores: new Set() };
}
