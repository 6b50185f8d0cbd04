import { readBag } from "@bagback/bagit-stream";
import { PART_BYTES } from "../copy/parts.js";
import type { Courier } from "../outbox/outbox.js";
import { silentLog } from "../ports/runtime.js";
import { resolveTuning } from "../restore/context.js";
import { StateFolder } from "../state/folder.js";
import { Lease } from "../state/lease.js";
import { Scope } from "../support/abort.js";
import type { RecoveryOptions } from "./ports.js";

/** What every step is given. */
export interface Context
  extends Courier,
    Pick<RecoveryOptions, "store" | "locations" | "post">,
    Required<Pick<RecoveryOptions, "unpackers" | "readBag" | "partBytes">> {}

/** The context of a process that holds a package. */
export interface Holder extends Context {
  /** Call it just before each change to storage. It throws if another process has taken over. */
  confirm(): Promise<void>;
}

export function createContext(options: RecoveryOptions): Context {
  const { store, state, runtime, post, log = silentLog, unpackers = {}, partBytes = PART_BYTES } = options;
  const { leaseMs, patienceMs, stallMs } = resolveTuning(options);
  return {
    ...{ store, outbox: store.outbox, state, runtime, clock: runtime, log, post, unpackers },
    ...{ leaseMs, patienceMs, stallMs, partBytes },
    locations: () => options.locations(),
    readBag: options.readBag ?? readBag,
  };
}

/** Runs `work` as the only process that may change this package's files, or throws `BusyError`. */
export async function holding<T>(
  context: Context,
  uuid: string,
  work: (holder: Holder) => Promise<T>,
): Promise<T> {
  context.signal?.throwIfAborted();
  // With no signal, so that the lease is let go even when we are stopped.
  const folder = new StateFolder(context.state, "recovery/", { ...context, signal: undefined });
  const lease = await Lease.claim({ folder, name: uuid, leaseMs: context.leaseMs, begin: () => ({}) });
  const scope = new Scope(context.signal).follow(lease.lost);
  const confirm = async (): Promise<void> => {
    if (!lease.current) await lease.update();
    scope.signal.throwIfAborted();
  };
  try {
    return await work({ ...context, signal: scope.signal, confirm });
  } finally {
    scope.close();
    // A lease that cannot be let go lapses.
    await lease.release().catch(() => {});
  }
}
